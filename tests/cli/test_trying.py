"""Trying halfcent on an export: `charged`, `compare --policy all`, mistyped paths and `init`."""

import csv
import io
import json
import tomllib

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.errors import HalfcentError
from halfcent.files import compare
from halfcent.files.options import RowRun
from halfcent.files.seen_ids import temporary_database
from halfcent.files.source import propose
from halfcent.records.envelope import UNMAPPED_HEADER
from halfcent.records.transaction import Transaction
from halfcent.reports.fit import best_first, fit_of
from tests.files.reading import encode_transaction, rows
from tests.support.app import ROOT, halfcent
from tests.support.offline import settings_of

EXPORT = ROOT / "examples" / "export.csv"
CHARGED = ("--map", "charged=charged")


@pytest.mark.parametrize(
    ("content", "columns", "config", "expected"),
    [
        ("amount;c\n1.234,565;1.234,56\n1,5;\n", {}, "", ["1234.56", None]),
        ("amount,c\n(3.545),(3.54)\n", {}, "", ["-3.54"]),
        ("amount,c\n3.545 DR,3.54\n3.545 DR,3.54 CR\n", {}, "", ["-3.54", "3.54"]),
        (
            "amount,s,c\n3.545,D,3.54\n2.5,D,-2.5\n1,C,1\n",
            {"sign": "s"},
            "",
            ["-3.54", "-2.5", "1"],
        ),
        ("d,k,c\n3.545,,3.54\n,1.5,1.5\n", {"debit": "d", "credit": "k"}, "", ["-3.54", "1.5"]),
        ("amount,c\n354.5,354\n", {}, '[input]\namount_format = "minor_units"', ["3.54"]),
        (
            "amount,currency,policy,c\n1000,ITL,eu_euro,52\n",
            {},
            '[input]\namount_format = "minor_units"',
            ["0.52"],
        ),
        ('{"amount": "3.545", "c": {"d": 3.54}}', {"charged": "c.d"}, "", ["3.54"]),
    ],
)
def test_charged_is_read_as_the_amount_is_in_the_settled_currency(
    content, columns, config, expected
):
    read = rows(content, config, columns={"charged": "c", **columns}, currency="EUR")
    assert [row.content.charged for row in read] == expected


def test_what_was_charged_and_a_stated_time_are_published():
    config = '[input]\ncharged = "paid"\ntime = "at"'
    event = '{"id": 1, "amount": 1, "currency": "USD", "paid": 1, "at": "2020-01-01T00:00:00.5Z"}'
    ((_, read),) = rows(event, config, is_published=True)
    decoder = Decoder(settings_of(config).rulebook)
    again = decoder.decode(encode_transaction(read), [UNMAPPED_HEADER], timestamp=7)
    assert (again.charged, again.time_ms) == ("1", 1_577_836_800_500)


def test_a_charged_cell_that_is_no_number_makes_a_bad_row():
    (row,) = rows("amount,c\n1.50,n/a\n", columns={"charged": "c"}, currency="EUR")
    assert row.content.message.startswith("charged: 'n/a' is not a number")


def test_the_policy_that_fits_comes_first_and_is_named():
    done = halfcent("compare", EXPORT, *CHARGED, "--policy", "all")
    first = done.stdout.splitlines()[1].split()
    assert (first[0], first[-3:]) == ("half_even", ["7", "7", "0.00"])
    assert "half_even fits: it matches all 7" in done.stderr
    assert "As configured, halfcent matches 4 of 7." in done.stderr


@pytest.mark.parametrize(
    ("lines", "sentence"),
    [
        ("1.001,1.01", "Several policies fit equally: ceiling and expand each match"),
        (
            "1.001,1.01\n-1.001,-1.01\n1.001,9",
            "fits all 3 charged amounts. The closest is expand, with 2",
        ),
    ],
)
def test_a_tie_or_a_lack_of_fit_is_said(lines, sentence):
    flags = "--policy", "all", "--currency", "USD"
    assert (
        sentence
        in halfcent("compare", "-", *CHARGED, *flags, stdin=f"amount,charged\n{lines}").stderr
    )


def compared(lines, *flags, **options):
    content = f"amount,currency,charged\n{lines}"
    return halfcent("compare", "-", *flags, stdin=content, **options)


def test_no_policy_is_said_to_fit_what_the_tolerance_has_left():
    lines = "1.015,USD,1.02\n1.005,USD,1.01\n1.025,USD,1.02\n"
    said = compared(lines, *CHARGED, env={"HALFCENT_CHARGED_TOLERANCE": "0"}, status=1).stderr
    assert "not known: charged_tolerance rejects 1 of the 3 charged amounts" in said
    assert "half_away_from_zero fits" not in said


def test_a_policy_with_no_rival_is_not_said_to_be_the_rule():
    said = compared("1.001,USD,1.00", *CHARGED, "--policy", "floor").stderr
    assert "floor matches the one charged amount, but no other policy" in said


@pytest.mark.parametrize(
    ("flags", "env"),
    [(CHARGED, {}), (("--policy", "all"), {}), ((), {"HALFCENT_CHARGED_TOLERANCE": "0"})],
)
def test_it_is_said_when_nothing_is_checked(flags, env):
    assert "No settled row says what was charged" in compared("1.5,USD,", *flags, env=env).stderr


def test_a_column_is_not_held_against_itself():
    done = compared("1.005,USD,1.00", *CHARGED, "--map", "amount=charged", status=2)
    assert "amount and charged are both 'charged'" in done.stderr


def test_the_rows_of_policies_that_match_equally_are_not_mixed():
    flags = "--policy", "floor", "--policy", "truncate"
    table = compared("1.005,USD,1.00\n1.005,EUR,1.00", *CHARGED, *flags).stdout.splitlines()
    assert [row.split()[0] for row in table[1:]] == ["floor", "floor", "truncate", "truncate"]


@pytest.mark.parametrize(
    ("content", "amount", "charged"),
    [
        ("net_amount,billed_amount\n3.545,3.55\n-1.005,-1.01\n2,2", "net_amount", "billed_amount"),
        ("amount;paid\n3,545;3,54\n1,5;1,50", "amount", "paid"),
        ("net_amount,billed_amount\n3.545,4.22\n1.005,1.20", "billed_amount", None),
        ("amount,tax,copy\n0.004,0.00,0.004", "amount", None),
    ],
)
def test_init_tells_the_amount_from_its_rounding_by_the_figures(content, amount, charged):
    paths = propose(io.BufferedReader(io.BytesIO(content.encode()))).paths
    assert (paths["amount"][0], paths.get("charged", [None])[0]) == (amount, charged)


def test_deviations_are_listed_in_order_and_text_stays_text(tmp_path):
    path = tmp_path / "deviations.csv"
    content = "id,amount,currency,charged\n=1+1,-3.545,USD,-3.54\nb,1.00,USD,1\nc,2.00,USD,9\n"
    tolerance = {"HALFCENT_CHARGED_TOLERANCE": "0.01"}
    halfcent("compare", "-", *CHARGED, "--deviations", path, stdin=content, env=tolerance, status=1)
    near, far = csv.DictReader(path.read_text().splitlines())
    assert (near["id"], near["settled_amount"], near["deviation"]) == ("'=1+1", "-3.55", "-0.01")
    assert (far["source"], "gives 2.00 USD" in far["rejection"]) == ("line 4", True)
    path.write_text(content)
    halfcent("compare", path, *CHARGED, "--deviations", path, status=2)
    assert path.read_text() == content


def test_a_carry_survives_its_move_to_disk(monkeypatch):
    monkeypatch.setattr(compare, "BATCH_ROWS", 1)
    monkeypatch.setattr(compare, "_ROWS_BETWEEN_SPILLS", 1)
    payments = [RowRun.of(n, Transaction(str(n), "0.004", "USD", f"a{n % 3}")) for n in range(30)]
    rulebook = settings_of('default_policy = "carry_forward"').rulebook
    with temporary_database() as database:
        trial = compare.DryRun(rulebook, database)
        assert len(list(trial.settle(compare.batches_of(payments)))) == 30
        assert trial.totals(may_skip=False).report({})["applied"][0]["settled_total"] == "0.12"


def test_a_mistyped_path_of_the_id_stops_and_any_other_is_noted():
    event = '{"payment": {"id": "p", "paid": 1, "no": null}, "amount": "1", "currency": "USD"}'
    with pytest.raises(HalfcentError, match=r"'paymnet\.id'; did you mean 'payment\.id'"):
        rows(event, '[input]\nid = "paymnet.id"')
    notes = []
    config = '[input]\ncharged = "payment.payd"\naccount = "payment.no"\npolicy = "payment.rule"'
    rows(event, config, on_note=notes.append)
    assert notes[1:] == [
        "input.policy: no event of the 1 read has 'payment.rule'; check the path",
        "input.charged: no event of the 1 read has 'payment.payd'; did you mean 'payment.paid'?",
    ]


def test_a_path_of_a_rule_that_no_event_has_is_named():
    env = {"HALFCENT_RULES": '[{"when": {"metadata.tendr": "cash"}, "policy": "cash"}]'}
    content = "amount,currency,metadata.tender\n1.98,CHF,cash\n"
    message = halfcent("compare", "-", stdin=content, env=env).stderr
    assert "has 'metadata.tendr'; did you mean 'metadata.tender'?" in message


def test_an_unknown_column_offers_the_nearest_that_is_no_other_field():
    with pytest.raises(HalfcentError, match=r"'Totl' column; did you mean 'Total'\? Name"):
        rows("Total,Other\n1,2\n", columns={"amount": "Totl"}, currency="USD")
    with pytest.raises(HalfcentError, match="the columns found are: 'account', 'Sum'"):
        rows("account,Sum\na,2\n", currency="USD")


def test_init_proposes_a_mapping_that_reads_its_sample_and_overwrites_nothing(tmp_path):
    config, sample = tmp_path / "halfcent.toml", tmp_path / "sample.jsonl"
    payment = {"id": "p", "amount_cents": 354, "ccy": "usd", "customer": {"id": "c"}}
    sample.write_text(json.dumps({"id": "delivery", 'da"ta': payment}))
    halfcent("init", sample, "--config", config)
    written = config.read_text()
    assert tomllib.loads(written)["strict"] is True
    ((_, read),) = rows(sample.read_text(), written)
    assert (read.id, read.account, read.amount, read.currency) == ("p", "c", "3.54", "USD")
    assert "is there already" in halfcent("init", "--config", config, status=2).stderr
    assert config.read_text() == written


def test_init_gives_the_flags_for_a_table(tmp_path):
    message = halfcent("init", EXPORT, "--config", tmp_path / "new.toml").stderr
    assert "--map account=customer --map amount=amount" in message
    assert "--map charged=charged" in message


def test_policies_that_were_compared_on_different_events_are_ranked_by_share():
    def row(policy, checked, matched):
        return {
            "policy": policy,
            "currency": "USD",
            "checked": checked,
            "matched": matched,
            "deviation": "0",
        }

    rows = [row("floor", 200, 150), row("half_even", 100, 100)]
    fit = fit_of({"applied": rows[:1], "compared": rows}, 0)
    assert "The closest is half_even, with 100 of the 100 compared." in fit.verdict
    assert not fit.fitting
    assert best_first(rows) == rows[::-1]


def test_with_no_policy_named_the_applied_total_is_shown_too():
    printed = compared("1.009,USD,", "--default-policy", "floor").stdout
    assert printed.partition("Applied")[2].splitlines()[2].split()[::6] == ["floor", "1.00"]
