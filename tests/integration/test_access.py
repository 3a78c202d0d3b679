"""OAUTHBEARER and ACLs, on one broker. A token's subject is the user."""

import asyncio
import json
import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest.mock import patch

import pytest
from aiokafka.errors import TopicAuthorizationFailedError
from confluent_kafka import admin

from halfcent.clock import now_ms
from halfcent.local.broker import free_port
from halfcent.settings.model import Settings
from halfcent.wire.outbox import Outbox
from halfcent.wire.writer import Writer
from tests.support.app import ROOT, App
from tests.support.fixtures import local_kafka
from tests.support.samples import transaction
from tests.support.tokens import SECRET, jwt, token_server
from tests.support.waiting import wait_until

COMMANDS = {
    "publish": ["publish", "-"],
    "tail": ["tail", "--until-end"],
    "tail --rejected": ["tail", "--rejected", "--until-end"],
    "drift": ["drift"],
    "report": ["report", "--period", "2026"],
    "policies --stored": ["policies", "--stored"],
    "archive": ["archive", "--until-end"],
    "audit": ["audit", "--processes=2"],
    "trace": ["trace", "paid"],
    "replay": ["replay"],
}
PAID = transaction(id="paid")
# The page says what is lost without each of these.
OPTIONAL = {("Topic", "INPUT", "DescribeConfigs"), ("Topic", "APP-drift-changelog", "Describe")}
FOR_LETTERS_WITH_AN_ID = [("Topic", name, "Read") for name in ("INPUT", "APP-forward", "SETTLED")]


def documented(command):
    """Give the ACLs of a command in docs/clusters.md, as resource, name and operation."""
    section = (ROOT / "docs/clusters.md").read_text().split("## ACLs")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*) \| (.*) \| (.*) \| (.*) \|$", section, re.M)
    acls = {
        (resource, name.strip("`"), operation)
        for commands, resource, names, operations in rows
        if f"`{command}`" in commands
        for name in names.split(", ")
        for operation in operations.split(", ")
    }
    assert acls
    return acls


def creating(*names):
    return {("Topic", name, "Create") for name in names}


WORKER = documented("run") | creating("INPUT", "SETTLED", "REJECTED", "APP-*")


def snake(name):
    return re.sub("(?<=.)([A-Z])", r"_\1", name).upper()


class GuardedApp(App):
    """The test's own clients use the open port, as a super user."""

    def __init__(self, ports, directory):
        self._port = ports["SASL_PLAINTEXT"]
        super().__init__(f"127.0.0.1:{ports['PLAINTEXT']}", directory)

    def user(self, acls):
        name = uuid.uuid4().hex
        client = admin.AdminClient({"bootstrap.servers": self.broker, "log_level": 0})
        bindings = [self._binding(name, *acl) for acl in acls]
        for created in client.create_acls(bindings).values() if bindings else ():
            created.result()
        own = admin.AclBindingFilter(
            admin.ResourceType.ANY,
            None,
            admin.ResourcePatternType.ANY,
            f"User:{name}",
            None,
            admin.AclOperation.ANY,
            admin.AclPermissionType.ANY,
        )
        wait_until(lambda: len(client.describe_acls(own).result()) == len(bindings), "the ACLs")
        return name

    def _binding(self, user, resource, name, operation):
        topics = {"SETTLED": f"{self.topic}.settled", "REJECTED": f"{self.topic}.rejected"}
        name = (topics | {"INPUT": self.topic}).get(name, name.replace("APP", self.name))
        return admin.AclBinding(
            admin.ResourceType[snake(resource)],
            name.removesuffix("*"),
            admin.ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
            f"User:{user}",
            "*",
            admin.AclOperation[snake(operation)],
            admin.AclPermissionType.ALLOW,
        )

    def login(self, **settings):
        settings |= {
            "broker": f"127.0.0.1:{self._port}",
            "security_protocol": "SASL_PLAINTEXT",
            "sasl_mechanism": "OAUTHBEARER",
            "oauth_extensions": '{"logicalCluster": "lkc-1"}',
            "session_timeout_seconds": "10",
        }
        return {f"HALFCENT_{name.upper()}": value for name, value in settings.items()}

    def under(self, acls):
        return self.login(oauth_token_command=f"echo {jwt(self.user(acls))}")

    def as_client(self, server, user, secret=SECRET, scope="kafka"):
        return self.login(
            oauth_token_url=server.url,
            oauth_client_id=user,
            oauth_client_secret=secret,
            oauth_scope=scope,
        )


@pytest.fixture(scope="module")
def ports(tmp_path_factory):
    ports = {name: free_port() for name in ("PLAINTEXT", "CONTROLLER", "SASL_PLAINTEXT")}
    properties = {
        "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": ",".join(
            f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in ports
        ),
        "controller.quorum.voters": f"1@127.0.0.1:{ports['CONTROLLER']}",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "connections.max.reauth.ms": "5000",
        "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
        ),
    }
    with local_kafka(tmp_path_factory.mktemp("guarded"), ports["PLAINTEXT"], properties=properties):
        yield ports


@pytest.fixture
def app(ports, tmp_path):
    with closing(GuardedApp(ports, tmp_path)) as made:
        yield made


def test_a_worker_waits_for_the_token_server_and_outlives_several_tokens_with_no_rebuild(app):
    with token_server(seconds=6) as server:
        server.answer = 503, {}
        env = app.as_client(server, app.user(WORKER))
        worker = app.start(env=env | {"HALFCENT_LOG_LEVEL": "debug"})
        wait_until(lambda: "Waiting: the token server" in worker.log, "the worker to wait")
        server.answer = None
        worker.ready()
        sent, last = 0, len(server.issued) + 5
        while len(server.issued) < last:
            app.produce([transaction(id=f"t{sent}", account=f"a{sent}")])
            sent += 1
            worker.accounted_for(sent)
        log = worker.log
        assert log.count("recovered in") == 4, log
        assert log.count("Successfully synced group") == 1, log
        assert not re.search("rebuilding|Not ready|KafkaConnectionError", log), log

        server.answer = 503, {}
        wait_until(lambda: not worker.is_ready, "the last token to expire")
        assert "The login token was not renewed" in worker.log
        app.produce([transaction(id="after")])
        server.answer = None
        worker.accounted_for(sent + 1)
        assert len(app.settled()) == sent + 1

        server.answer = 401, {"error": "invalid_client"}
        assert worker.process.wait(60) == 1
        assert "Stopped: the token server" in worker.log
        assert not any(secret in worker.log for secret in (SECRET, *server.issued))


def test_a_refused_login_ends_a_worker_and_a_command_with_its_cause(app):
    with token_server() as server:
        cases = {
            "check oauth_client_id, oauth_client_secret": app.as_client(server, "a", "mistyped"),
            "refused the token from oauth_token_url": app.as_client(server, "a", scope="other"),
            "exit status 3: 'no role'": app.login(oauth_token_command="echo no role >&2; exit 3"),
        }
        for phrase, env in cases.items():
            worker = app.start(env=env)
            message = app.run("drift", status=1, env=env).stderr
            assert phrase in message
            worker.refuses(phrase)
            assert not any(s in message + worker.log for s in ("mistyped", *server.issued))


def test_comparing_on_the_topic_needs_only_read_and_leaves_nothing_behind(app):
    env = app.under(documented("compare --from-topic"))
    assert "there is no topic" in app.run("compare", "--from-topic", env=env, status=1).stderr
    app.create_topic()
    app.produce([PAID])
    before = app.topics()
    assert "3.55" in app.run("compare", "--from-topic", "--since", "1h", env=env).stdout
    assert app.topics() == before
    refused = app.run("compare", "--from-topic", env=app.under(set()), status=1)
    assert "docs/clusters.md" in refused.stderr


def test_each_command_works_under_its_documented_acls_and_names_the_lack_of_any(app):
    worker = app.start(env=app.under(WORKER) | {"HALFCENT_START_FROM": "earliest"}).ready()
    for partition in range(4):  # so that some are forwarded
        app.produce([PAID], partition=partition)
    app.produce([b"not JSON"])
    worker.accounted_for(5)

    def run(command, acls, status):
        env = app.under(acls)
        if command == "archive":
            env["HALFCENT_ARCHIVE_URL"] = f"sqlite:///{app.directory / uuid.uuid4().hex}.db"
        options = {"env": env, "stdin": json.dumps(PAID), "timeout": 40}
        done = app.run(*COMMANDS[command], status=status, **options)
        return done.stdout + done.stderr

    outputs = {c: run(c, documented(c), 0) for c in COMMANDS if c != "replay"}
    assert "3.55" in outputs["tail"]
    assert "not JSON" in outputs["tail --rejected"]
    assert "Replayed 1" in run("replay", documented("replay") | creating("APP-replay"), 0)
    worker.accounted_for(7)
    worker.stop()

    def lacking(command, acl):
        message = run(command, documented(command) - {acl}, 1)
        assert "docs/clusters.md" in message, message

    cases = [(c, acl) for c in COMMANDS for acl in sorted(documented(c) - OPTIONAL)]
    cases = [case for case in cases if case[0] != "replay" or case[1] not in FOR_LETTERS_WITH_AN_ID]
    # Replays fence one another, so they take turns.
    with ThreadPoolExecutor(2) as pool, ThreadPoolExecutor(1) as line:
        runs = {c: (line if c[0] == "replay" else pool).submit(lacking, *c) for c in cases}
        faults = {case: str(run.exception()) for case, run in runs.items() if run.exception()}
    assert not faults, json.dumps(list(faults.items()), indent=1)
    letter = {"code": "unknown_currency", "topic": app.topic, "partition": "0", "offset": "0"}
    headers = [(f"halfcent.error.{name}", text.encode()) for name, text in letter.items()]
    app.produce([PAID], f"{app.topic}.rejected", headers=headers)
    app.produce([PAID])
    for acl in FOR_LETTERS_WITH_AN_ID:
        lacking("replay", acl)


def test_a_file_is_published_under_the_documented_acls_and_not_without_write(app):
    app.create_topic()
    path, acls = app.directory / "rows.jsonl", documented("publish")
    path.write_text(json.dumps(PAID))
    app.run("publish", path, env=app.under(acls))
    lacking = app.under(acls - {("Topic", "INPUT", "Write")} | {("Topic", "INPUT", "Describe")})
    assert "docs/clusters.md" in app.run("publish", path, env=lacking, status=1).stderr
    assert len(app.read(app.topic)) == 1


def test_no_batch_is_sent_for_a_transaction_with_a_topic_that_is_refused(app):
    """One could be committed without the rest, by the marker of the transaction before."""
    allowed, refused = (f"{app.name}-drift-changelog", 0), (f"{app.topic}.settled", 0)
    for topic, _ in (allowed, refused):
        app.create_topic(topic, partitions=1)
    login = app.under(WORKER - {("Topic", "SETTLED", "Write")})
    names = ("broker", "security_protocol", "sasl_mechanism", "oauth_token_command")
    settings = Settings(**{name: login[f"HALFCENT_{name.upper()}"] for name in names})

    def outbox_for(*places):
        outbox = Outbox({topic: 1000 for topic, _ in places})
        for place in places:
            outbox.add(place, [(b"key", b"%d" % len(places), [])], now_ms())
        return outbox

    async def commit_both():
        async with Writer(settings, f"{app.name}-0") as writer:
            await writer.fence()
            await writer.commit(outbox_for(allowed), {})
            client = writer._producer.client
            with (
                patch.object(client, "send", wraps=client.send) as send,
                pytest.raises(TopicAuthorizationFailedError),
            ):
                await writer.commit(outbox_for(allowed, refused), {})
        return {type(call.args[1]).__name__ for call in send.call_args_list}

    assert asyncio.run(commit_both()) == {"AddPartitionsToTxnRequest"}
    assert [record.value() for record in app.read(allowed[0])] == [b"1"]


def test_a_worker_that_lacks_any_documented_acl_stops_and_says_so(ports, tmp_path):
    apps = {acl: GuardedApp(ports, tmp_path) for acl in sorted(documented("run") - OPTIONAL)}
    try:
        for acl, app in apps.items():
            for suffix in ("", ".settled"):
                app.create_topic(app.topic + suffix, partitions=1)
            app.produce([b"another app's"], topic=f"{app.topic}.settled")
            app.produce([PAID, b"not JSON"])
            app.start(env=app.under(WORKER - {acl}))
        workers = {acl: app.workers[0] for acl, app in apps.items()}
        for acl, worker in workers.items():
            assert worker.process.wait(90) == 1, acl
            last_words = worker.log.partition("Stopped")[2]
            assert "docs/clusters.md" in last_words, (acl, worker.log)
            assert "Traceback" not in worker.log
    finally:
        for app in apps.values():
            app.close()
