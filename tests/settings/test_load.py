from pathlib import Path

import pytest

from halfcent.errors import ConfigError
from halfcent.settings.load import load_settings


def load(text="", flags=None, **environment):
    Path("halfcent.toml").write_text(text, encoding="utf-8-sig")
    return load_settings(None, flags, {f"HALFCENT_{k}": v for k, v in environment.items()})


def test_flags_override_the_environment_which_overrides_the_file():
    text = 'broker = "file:1"\napp_id = "file"\ndefault_policy = "floor"'
    settings = load(text, {"broker": "flag", "topic": None}, BROKER="env:1", APP_ID="env")
    assert settings.brokers == ["flag:9092"]
    assert (settings.app_id, settings.default_policy) == ("env", "floor")


OUTPUTS = 'settled_topic = "b"\nrejected_topic = "r"\n'


@pytest.mark.parametrize(
    ("text", "flag", "environment"),
    [
        (OUTPUTS + 'topic = "a"', None, {}),
        (OUTPUTS + 'topic = "a"', "a", {}),
        (OUTPUTS + 'topic = "a"', None, {"TOPIC": "a"}),
        (OUTPUTS + 'topic = "a"', "a", {"TOPIC": "c"}),
        (OUTPUTS, "transactions", {}),
        ('topic = "a"', "a", {"SETTLED_TOPIC": "b", "REJECTED_TOPIC": "r"}),
        ('settled_topic = "x"', None, {"TOPIC": "c", "SETTLED_TOPIC": "b", "REJECTED_TOPIC": "r"}),
    ],
)
def test_outputs_are_kept_with_the_topic_that_they_were_named_for(text, flag, environment, caplog):
    assert tuple(load(text, {"topic": flag}, **environment).topics)[1:3] == ("b", "r")
    assert not caplog.messages


def test_another_topic_has_its_own_outputs_and_says_so(caplog):
    assert tuple(load(OUTPUTS, {"topic": "c"}).topics)[:3] == ("c", "c.settled", "c.rejected")
    assert caplog.messages == [
        "settled_topic 'b' is not used: it goes with the topic 'transactions', and the topic is "
        "now 'c'. Using 'c.settled'.",
        "rejected_topic 'r' is not used: it goes with the topic 'transactions', and the topic is "
        "now 'c'. Using 'c.rejected'.",
    ]


@pytest.mark.parametrize("service", ["", "WEB_", "BROKER_", "WEB_PORT_"])
@pytest.mark.parametrize("protocol", ["tcp", "udp", "sctp"])
def test_what_kubernetes_sets_for_a_service_is_no_setting(service, protocol):
    link, port = f"{protocol}://127.0.0.1:6066", f"PORT_6066_{protocol.upper()}"
    variables = {
        **{"SERVICE_HOST": "127.0.0.1", "SERVICE_PORT": "6066", "SERVICE_PORT_HTTP": "6066"},
        **{"PORT": link, port: link, f"{port}_PROTO": protocol},
        **{f"{port}_PORT": "6066", f"{port}_ADDR": "127.0.0.1"},
    }
    assert load("web_port = 7", **{service + k: v for k, v in variables.items()}).web_port == 7


def test_a_setting_that_is_only_like_one_of_kubernetes_is_read():
    settings = load(WEB_PORT="8", POLICIES__MY_SERVICE_PORT__MODE="floor")
    assert (settings.web_port, settings.policies["my_service_port"].mode) == (8, "floor")
    with pytest.raises(ConfigError, match="broker: use HOST:PORT"):
        load(BROKER="tcp://127.0.0.1:9092")


def test_lists_and_tables_can_come_from_the_environment():
    settings = load(
        '[input]\nid = "key"',
        COMPARE="bankers, cash",
        INPUT__AMOUNT="a.b",
        DRIFT_BUDGETS__USD="5.00",
        POLICIES='{"till": {"increment": 0.05}}',
        PORT="tcp://127.0.0.1:6066",
    )
    assert settings.rulebook.compare == ["half_even", "cash"]
    assert (settings.input.id, settings.input.amount) == ("key", "a.b")
    assert (str(settings.budgets["USD"]), settings.policies["till"].increment) == ("5.00", "0.05")


def test_a_toml_number_keeps_its_digits_and_a_dotted_key_needs_no_quotes():
    settings = load("""
        policies.p.increment = 0.1000000000000000000001
        rules = [{ when = { metadata.tender = "cash" }, policy = "p" }]
    """)
    assert settings.rulebook.policies["p"].increment == "0.1000000000000000000001"
    assert settings.rules[0].when == {"metadata.tender": "cash"}


@pytest.mark.parametrize(
    ("value", "start_ms"),
    [
        ('"earliest"', None),
        ('"latest"', None),
        ('"2027-01-15T12:00:00Z"', 1_800_014_400_000),
        ('"2027-01-15t12:00:00.25z"', 1_800_014_400_250),
        ('"2027-01-15 13:30:00+01:30"', 1_800_014_400_000),
        ("2027-01-15T07:00:00-05:00", 1_800_014_400_000),
        ('"0001-01-01T00:00:00+01:00"', 0),
    ],
)
def test_start_from_is_an_end_or_a_time_in_any_zone_with_or_without_quotes(value, start_ms):
    assert load(f"start_from = {value}").start_ms == start_ms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('default_policy = "even"', "default_policy: 'even'.*half_even"),
        ('compare = ["half_up"]', "compare: .*half_away_from_zero.*half_ceiling"),
        ("brokr = 1", "'brokr' is not a setting.*broker"),
        ('policies.p.mod = "floor"', "policies.p.mod.*mode"),
        ('policies.p.mode = "up"', "policies.p.mode.*expand"),
        ('policies.p.increment = "-1"', "policies.p.increment.*above zero"),
        ('policies.p.convert_to = "USD"', "policies.p.convert_to.*EUR, ATS"),
        ("policies.p.intermediate_decimals = 2", "intermediate_decimals.*from 3"),
        ("policies.cash = {}", "policies.cash.*built in"),
        ('rules = [{ when = { amount = 1 }, policy = "cash" }]', r"rules\[0\].when.*currency"),
        ('rules = [{ when = { currency = "CHF" } }]', r"rules\[0\].*policy"),
        ('log_format = "xml"', "log_format.*text, json"),
        ('partitions = "many"', "partitions: Expected int"),
        ("duplicate_window_ids = 0", "duplicate_window_ids.*from 1"),
        ('drift_budgets.USD = "lots"', "drift_budgets.USD"),
        ('settled_topic = "transactions"', "must differ"),
        ('security_protocol = "SASL_SSL"', "sasl_username, sasl_password"),
        ("input.amount_scale = 3", "input.amount_format"),
        ('start_from = "newest"', "start_from: 'newest'.*earliest, latest, app:ID, or an RFC"),
        ('start_from = ""', "start_from: ''"),
        ("start_from = 2027-01-15", "start_from.*with its zone"),
        ("start_from = 2027-01-15T12:00:00", "start_from.*with its zone"),
        ("start_from = 1800014400", "start_from: Expected str"),
        ("broker =", "not valid TOML"),
    ],
)
def test_a_wrong_setting_is_named_with_its_choices(text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_a_misspelt_variable_is_an_error():
    with pytest.raises(ConfigError, match="HALFCENT_DEFALT_POLICY"):
        load(DEFALT_POLICY="floor")


def test_secrets_stay_out_of_reprs_and_errors():
    assert "hush" not in repr(load('web_token = "hush"'))
    for text in ('broker = "kafka://me:hush@host"', 'schema_registry_url = "http://me:hush@host"'):
        with pytest.raises(ConfigError) as raised:
            load(text)
        assert "hush" not in str(raised.value)


@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_a_secret_comes_from_a_file_and_the_later_layer_wins(ending):
    Path("token").write_bytes(f" sésame {ending}".encode())
    assert load('web_token = "old"', WEB_TOKEN_FILE="token").web_token == " sésame "
    assert load('web_token_file = "token"').web_token == " sésame "
    assert load('web_token_file = "absent"', WEB_TOKEN="new").web_token == "new"


@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        (
            {"SASL_PASSWORD_FILE": "hunter2"},
            "sasl_password_file: cannot read the file that it names",
        ),
        ({"WEB_TOKEN_FILE": "empty"}, "is empty"),
        ({"WEB_TOKEN_FILE": "empty", "WEB_TOKEN": "hunter2"}, "both set"),
    ],
)
def test_a_secret_file_that_is_wrong_stops_the_command(environment, cause):
    Path("empty").write_text("\n")
    with pytest.raises(ConfigError, match=cause) as raised:
        load(**environment)
    assert "hunter2" not in str(raised.value)
