import logging
import threading

import pytest

from halfcent.cli.logs import _Formatter
from halfcent.errors import ConfigError, HalfcentError, LoginRefusedError, UnreachableError
from halfcent.settings.load import load_settings
from halfcent.settings.oauth import TokenCache, tokens_for
from halfcent.settings.security import connection_options
from halfcent.settings.token_sources import Token, fetch_token
from tests.support.tokens import SECRET, jwt, token_server

OAUTH = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "OAUTHBEARER"}
CLIENT = {"oauth_client_id": "teller", "oauth_client_secret": SECRET}
COMMAND = {"oauth_token_command": "echo opaque"}


def settings(environment=None, **given):
    return load_settings(None, OAUTH | given, environment or {})


class Source:
    def __init__(self, seconds):
        self.seconds, self.now, self.count, self.is_down = seconds, 0, 0, False
        self.cache = TokenCache(self.fetch, lambda: self.now)

    def fetch(self):
        if self.is_down:
            raise UnreachableError("down")
        self.count += 1
        return Token(f"token-{self.count}", self.seconds)

    def at(self, now):
        self.now = now
        return self.cache.token()


@pytest.mark.parametrize(("seconds", "due"), [(100, 50), (None, 60), (-5, 1)])
def test_a_token_is_reused_until_its_renewal_is_due(seconds, due):
    source = Source(seconds)
    assert [source.at(t) for t in (0, due - 0.1, due)] == ["token-1", "token-1", "token-2"]


def test_a_token_serves_while_it_is_valid_though_its_renewal_fails():
    source = Source(100)
    source.at(0)
    source.is_down = True
    assert source.at(90) == "token-1"
    with pytest.raises(UnreachableError):
        source.at(100)
    source.is_down = False
    assert source.at(101) == "token-2"


def test_a_refused_token_is_replaced_but_at_most_once_a_second():
    source = Source(None)
    source.at(0)
    source.cache.note_refusal()
    assert [source.at(0.5), source.at(1)] == ["token-1", "token-2"]


def test_a_renewal_that_hangs_holds_up_no_login():
    source, release = Source(100), threading.Event()
    cache = TokenCache(
        lambda: (source.count and release.wait(), source.fetch())[1], lambda: source.now
    )
    cache.token()
    source.now = 60
    assert [cache.token(), cache.token()] == ["token-1", "token-1"]
    release.set()


def test_a_lifetime_comes_from_expires_in_or_else_from_the_jwt():
    printed = fetch_token(settings(oauth_token_command=f"echo {jwt('a', 900)}"))
    assert 800 < printed.seconds_left < 901
    assert fetch_token(settings(**COMMAND)) == ("opaque", None)
    with token_server() as server:
        server.answer = 200, {"access_token": "opaque", "expires_in": "3599"}
        assert fetch_token(settings(oauth_token_url=server.url, **CLIENT)) == ("opaque", 3599)


@pytest.mark.parametrize(
    ("answer", "kind", "phrase"),
    [
        ((429, {}), UnreachableError, "answered 429"),
        ((400, {"error": "invalid_scope"}), LoginRefusedError, "invalid_scope"),
        ((302, {}), HalfcentError, "302 with no access_token"),
        ((200, {"access_token": ""}), HalfcentError, "no access_token"),
    ],
)
def test_only_a_token_server_that_may_recover_is_waited_for(answer, kind, phrase):
    with token_server() as server, pytest.raises(HalfcentError, match=phrase) as raised:
        server.answer = answer
        fetch_token(settings(oauth_token_url=server.url, **CLIENT))
    assert raised.type is kind


@pytest.mark.parametrize("command", ["true", "echo Bearer hush"])
def test_a_command_must_print_a_token_alone(command):
    with pytest.raises(HalfcentError, match="the token alone") as raised:
        fetch_token(settings(oauth_token_command=command))
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("given", "start"),
    [
        (CLIENT, "oauth_token_url: needed"),
        (CLIENT | {"oauth_token_url": "https://a:b@127.0.0.1/"}, "oauth_token_url: use"),
        (CLIENT | COMMAND, "oauth_token_command: remove"),
        (COMMAND | {"sasl_mechanism": "PLAIN"}, "sasl_mechanism"),
        (COMMAND | {"security_protocol": "SSL"}, "security_protocol"),
        (COMMAND | {"sasl_username": "a"}, "sasl_username"),
        (COMMAND | {"oauth_extensions": {"extension_pool": "a"}}, "oauth_extensions"),
        (COMMAND | {"oauth_extensions": {"pool": ""}}, "oauth_extensions.pool"),
    ],
)
def test_a_wrong_login_setting_is_named(given, start):
    with pytest.raises(ConfigError, match=f"^{start}"):
        settings(**given)


def test_an_extension_from_a_variable_keeps_its_case():
    loaded = settings({"HALFCENT_OAUTH_EXTENSIONS__logicalCluster": "lkc-1"}, **COMMAND)
    provider = connection_options(loaded)["sasl_oauth_token_provider"]
    assert provider.extensions() == {"logicalCluster": "lkc-1"}


def test_the_log_leaves_out_the_secret_and_the_token():
    with token_server() as server:
        loaded = settings(oauth_token_url=server.url, **CLIENT)
        record = logging.makeLogRecord({"msg": f"{SECRET} {tokens_for(loaded).token()}"})
    assert _Formatter(loaded).format(record).endswith(" *** ***")
