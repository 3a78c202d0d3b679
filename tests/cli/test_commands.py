"""The commands, where they need no Kafka."""

import json
import logging
import subprocess
from pathlib import Path

import pytest

from halfcent.cli.logs import _Formatter
from halfcent.local.broker import free_port
from tests.support.app import HALFCENT, ROOT, halfcent
from tests.support.offline import Offline, settings_of
from tests.support.samples import half_cent_series, totals, transaction

EXAMPLE = ROOT / "examples" / "transactions.csv"


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("3.545", "3.55"),
        ("-3.545 --policy bankers", "-3.54"),
        ("--currency jpy -1.5e0", "-2"),
        ("100 --currency FRF --policy eu_euro", "15.24"),
        ("0.005 --policy carry_forward", "0.01"),
    ],
)
def test_round_prints_one_amount(arguments, printed):
    assert halfcent("round", *arguments.split()).stdout == printed + "\n"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("round 1,5", 1, "not a decimal number"),
        ("round 1.005 --policy exact", 1, "never rounds"),
        ("round 1 --policy half_up", 2, "half_ceiling"),
        ("compare nowhere.csv", 2, "cannot read nowhere.csv"),
        ("compare - --map sum=Total", 2, "id, account, amount"),
        ("policies --config nowhere.toml", 2, "nowhere.toml"),
        ("run --default-policy up", 2, "default_policy"),
        ("run --local --broker kafka.example:9092", 2, "loopback"),
        ("replay --code nope", 2, "id_conflict"),
    ],
)
def test_a_mistake_gets_its_message_and_its_exit_status(arguments, status, message):
    done = halfcent(*arguments.split(), status=status)
    assert (done.stdout, message in done.stderr) == ("", True), done.stderr


def test_explain_shows_the_neighbours_the_tie_and_the_rule():
    text = halfcent("round", "-3.545", "--policy", "half_even", "--explain").stdout
    for phrase in ("-3.55 and -3.54", "tie         yes", "goes to the even multiple"):
        assert phrase in text


@pytest.mark.parametrize(
    ("period", "printed", "chosen_by"),
    [
        ('from = "2001-01-01"', "3.54", "a rule, rules[0]"),
        ('until = "2999-01-01"', "3.54", "a rule, rules[0]"),
        ('until = "2001-01-01"', "3.55", "default_policy"),
        ('from = "2999-01-01"', "3.55", "default_policy"),
    ],
)
def test_round_follows_the_dated_rule_that_applies_now(period, printed, chosen_by):
    Path("halfcent.toml").write_text(f'[[rules]]\n{period}\npolicy = "half_even"')
    amount, policy, *_ = halfcent("round", "3.545", "--explain").stdout.splitlines()
    assert amount == printed
    assert policy.endswith(f"chosen by {chosen_by}")


def test_policies_lists_the_configured_ones_with_their_versions():
    Path("halfcent.toml").write_text('[policies.mine]\nmode = "to_even"')
    listed = {
        p["policy"]: p["policy_version"] for p in json.loads(halfcent("policies", "--json").stdout)
    }
    assert listed["mine"] == listed["half_even"]
    assert "half_even to the minor unit" in halfcent("policies").stdout


def test_compare_gives_what_the_stream_would():
    traffic = [
        *half_cent_series(),
        transaction("s1", "1.0450"),
        transaction("s2"),
        transaction(amount="x"),
    ]
    offline = Offline()
    offline.send(*traffic)
    done = halfcent("compare", "-", "--json", stdin="\n".join(map(json.dumps, traffic)), status=1)
    assert json.loads(done.stdout) == offline.report
    assert totals(offline.report)["half_even"] == "49995400.00"
    assert "line 10002: id: 's2' was already used" in done.stderr


def test_compare_needs_only_amounts_and_says_what_a_policy_left_out():
    arguments = [
        "compare",
        "-",
        "--currency",
        "usd",
        "--policy",
        "carry_forward",
        "--policy",
        "floor",
    ]
    done = halfcent(*arguments, stdin="Amount\n0.005\n0.005\n")
    assert done.stdout.splitlines()[1].split()[-3:] == ["0.00", "-0.01", "-0.02"]
    assert "carry_forward cannot apply to 2" in done.stderr


def test_each_client_names_the_address_when_no_broker_is_there():
    address = f"127.0.0.1:{free_port()}"
    running = [
        subprocess.Popen(
            [*HALFCENT, *command, "--broker", address], stderr=subprocess.PIPE, text=True
        )
        for command in (["publish", EXAMPLE], ["tail"], ["drift"], ["audit"], ["replay"])
    ]
    for process in running:
        message = process.communicate(timeout=60)[1]
        assert process.returncode == 1
        assert message.startswith(f"halfcent: cannot reach Kafka at {address}"), message
        assert message.count("\n") == 1


@pytest.mark.parametrize("form", ["text", "json"])
def test_a_log_entry_is_one_line_with_no_secret(form):
    formatter = _Formatter(settings_of(f'log_format = "{form}"\nweb_token = "hush"'))
    line = formatter.format(logging.makeLogRecord({"msg": "a\n\x1b[2Jb hush", "levelname": "INFO"}))
    assert line.isprintable()
    assert "b ***" in line
