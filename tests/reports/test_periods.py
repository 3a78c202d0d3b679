"""Event time, closed months, reports on a period and the journal."""

import csv
import io
import os
import random
import subprocess
import sys
from collections import Counter
from datetime import datetime
from decimal import Decimal

import msgspec
import pytest
from msgspec.structs import replace

from halfcent.audit.reading.terms import TermsHistory
from halfcent.audit.recompute.booking import Bookings
from halfcent.errors import ConfigError, HalfcentError
from halfcent.policies.calendar import Calendar
from halfcent.records.envelope import TIME_HEADER
from halfcent.records.event import SettledEvent
from halfcent.reports.journal import Accounts, Entry, month_postings
from halfcent.reports.periods import parse_period, period_report
from tests.support.app import ROOT
from tests.support.journal import journal_csv
from tests.support.offline import Offline, settings_of
from tests.support.samples import encoded, transaction

BERLIN = 'time_zone = "Europe/Berlin"\n'
TIMED = '[input]\ntime = "at"\n'
IN_VANCOUVER = "2026-12-01T00:30:00-07:00"
CLOSING = "close_after_days = 5\n"


def ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def report_of(offline, period):
    return period_report(offline.totals, parse_period("period", period))


def journal_of(offline, period, **accounts):
    text = journal_csv(offline.totals, parse_period("period", period), Accounts(**accounts))
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("time", "day"),
    [
        ("2026-11-30T22:59:59.999999999Z", "2026-11-30"),
        ("2026-11-30T23:00:00Z", "2026-12-01"),
        ("2026-11-30 18:00-05", "2026-12-01"),
        ("2026-11-30", "2026-11-30"),
        # The clocks go forward on 29 March and back on 25 October.
        ("2026-03-28T23:00:00Z", "2026-03-29"),
        ("2026-03-29T22:00:00Z", "2026-03-30"),
        ("2026-10-24T22:00:00Z", "2026-10-25"),
        ("2026-10-25T22:59:59Z", "2026-10-25"),
        ("2027-06-01T00:00:00+02:00", "2027-06-01"),
    ],
)
def test_an_event_is_booked_on_its_own_day_in_the_zone(time, day):
    offline = Offline(BERLIN + TIMED)
    assert offline.one(transaction(at=time))["booked_on"] == day
    assert report_of(offline, day)["applied"][0]["count"] == 1


def test_a_date_is_its_own_day_even_where_it_has_no_midnight():
    offline = Offline(f'time_zone = "America/Santiago"\n{TIMED}')
    assert offline.one(transaction(at="2026-09-06"))["booked_on"] == "2026-09-06"


@pytest.mark.parametrize(
    ("time", "setting", "cause"),
    [
        (None, "", "missing"),
        ("2026-11-30T10:00:00", "", "no offset"),
        ("30.11.2026", "", "not a time"),
        ("2026-02-30", "", "not a time"),
        (True, "", "not a time"),
        (1796000000, "", "set time_format"),
        (1796000000, 'time_format = "milliseconds"', "year 1970"),
        (1796000000000, 'time_format = "seconds"', "years ahead"),
        ("9999-12-31T23:59:59-23:00", "", "years ahead"),
    ],
)
def test_a_time_that_cannot_be_read_or_true_is_a_dead_letter(time, setting, cause):
    message = Offline(TIMED + setting).one(transaction(at=time))["message"]
    assert message.startswith("at: ")
    assert cause in message


def test_a_dated_rule_goes_by_the_events_time_which_a_replay_keeps():
    rule = '[[rules]]\nfrom = 2027-01-01T00:00:00+01:00\nuntil = 2027-01-10\npolicy = "half_even"'
    times = [
        "2026-12-31T22:59:59Z",
        "2026-12-31T23:00:00Z",
        "2027-01-09T22:59:59Z",
        "2027-01-09T23:00:00Z",
    ]
    offline = Offline(BERLIN + rule)
    events = offline.send(*map(transaction, range(4)), timestamps=list(map(ms, times)))[0]
    assert [event["settled_amount"] for event in events] == ["3.55", "3.54", "3.54", "3.55"]
    replayed = offline.one(transaction(9), headers=[(TIME_HEADER, b"%d" % ms(times[1]))])
    assert (replayed["policy"], replayed["booked_on"], offline.headers) == (
        "half_even",
        "2027-01-01",
        [[]],
    )


def test_an_old_time_does_not_make_the_duplicate_window_forget():
    offline = Offline(TIMED)
    offline.send(transaction(1, at="2020-01-01"), transaction(2, at="2031-01-01"))
    assert offline.one(transaction(1, at="2027-01-01")) is None


def test_a_closed_month_never_changes():
    offline, december = (
        Offline(BERLIN + CLOSING + TIMED, now_ms=ms("2027-01-05T22:59:59Z")),
        "2026-12-31T12:00:00Z",
    )
    assert "late" not in offline.one(transaction(1, at=december))
    assert not report_of(offline, "2026-12")["final"]

    offline.now_ms += 1000
    late = offline.one(transaction(2, at=december))
    assert (late["booked_on"], late["late"]) == ("2027-01-06", True)
    final = report_of(offline, "2026-12"), journal_of(offline, "2026-12")
    assert (final[0]["final"], final[0]["applied"][0]["count"]) == (True, 1)

    # Not by another zone, a clock that goes back, or the end of closing.
    offline.now_ms = ms("2027-01-01T01:00:00Z")
    offline.restart(f'time_zone = "America/Los_Angeles"\n{TIMED}')
    assert offline.one(transaction(3, at="2027-01-01T00:30:00Z"))["booked_on"] == "2027-01-01"
    offline.now_ms = ms("2029-01-01T00:00:00Z")  # nor once its days are no longer kept
    offline.one(transaction(4, at=december))
    assert (report_of(offline, "2026-12"), journal_of(offline, "2026-12")) == final
    with pytest.raises(HalfcentError, match="ask for its month"):
        report_of(offline, "2026-12-31")


def test_the_entry_of_an_open_month_says_so():
    offline = Offline(CLOSING + TIMED, now_ms=ms("2026-11-15T12:00:00Z"))
    offline.one(transaction(1, "1.00", at="2026-11-15"))
    offline.now_ms = ms("2026-12-15T12:00:00Z")
    offline.one(transaction(2, "1.00", at="2026-12-15"))
    assert [row["memo"] for row in journal_of(offline, "2026") if row["debit"]] == [
        "halfcent 2026-11: 1 settled",
        "halfcent 2026-12 (not final): 1 settled",
    ]


def test_a_month_is_final_only_once_every_partition_has_closed_it():
    offline = Offline(CLOSING)
    offline.one(transaction())
    totals = offline.totals
    assert period_report(totals, parse_period("", "2026"))["final"]
    totals.progress[0].partitions = 2
    assert not period_report(totals, parse_period("", "2026"))["final"]


def test_the_journal_balances_and_its_drift_adds_up_to_the_rounded_total():
    chance, offline = random.Random(3), Offline(TIMED)
    offline.send(
        *(
            transaction(
                n,
                f"{chance.randrange(-2000, 9000) / 1000:.3f}",
                currency=chance.choice(["USD", "JPY"]),
                policy=chance.choice(["floor", "ceiling", "half_even"]),
                at=f"{chance.choice([2025, 2026])}-{chance.randint(1, 12):02}-15",
            )
            for n in range(600)
        )
    )
    balance, booked = Counter(), Counter()
    for row in journal_of(offline, "2025", revenue="=1+1") + journal_of(offline, "2026"):
        amount = Decimal(row["credit"] or 0) - Decimal(row["debit"] or 0)
        balance[row["date"], row["currency"]] += amount
        booked[row["currency"]] += amount if "drift" in row["memo"] else 0
        assert not row["account"].startswith("=")
    assert set(balance.values()) == {0}
    for currency, unit in (("USD", "0.01"), ("JPY", "1")):
        drift = sum(
            Decimal(r["drift"]) for r in offline.report["applied"] if r["currency"] == currency
        )
        assert booked[currency] == drift.quantize(Decimal(unit), "ROUND_HALF_UP")


def test_a_monthly_budget_counts_only_this_months_drift():
    config = f'drift_budget_period = "month"\ndrift_budgets = {{ USD = "0.007" }}\n{TIMED}'
    offline, settings = Offline(config), settings_of(config)
    offline.send(transaction(1, at="2026-12-31"), transaction(2, at="2027-01-01"))
    (budget,) = offline.totals.budgets(settings.budgets, settings.budget_month(offline.now_ms))
    assert (budget["drift"], budget["exceeded"]) == ("0.005", False)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ('time_zone = "Europe/Berln"', "did you mean 'Europe/Berlin'"),
        ("close_after_days = -1", "close_after_days"),
        ('rules = [{policy = "floor"}]', "give it"),
        ('rules = [{policy = "floor", from = "soon"}]', "not a time"),
        ('rules = [{policy = "floor", from = 2027-01-02, until = 2027-01-01}]', "later than"),
    ],
)
def test_a_wrong_setting_of_time_is_refused(config, message):
    with pytest.raises(ConfigError, match=message):
        settings_of(config)


def test_hledger_imports_the_journal_and_finds_it_balanced(hledger, tmp_path):
    offline, file = Offline(TIMED), tmp_path / "2026.csv"
    offline.send(
        *(transaction(n, "3.545", "EUR", at="2026-11-15") for n in range(3)),
        transaction("yen", "-1000.5", "JPY", at="2026-10-15"),
        transaction("dinar", "1.0004", "KWD", at="2026-10-15"),
    )
    file.write_text(journal_csv(offline.totals, parse_period("", "2026"), Accounts()))
    rules = ROOT / "examples" / "journal.csv.rules"
    command = [hledger, "-f", file, "--rules-file", rules, "balance", "-EN", "-O", "csv"]
    assert dict(csv.reader(subprocess.check_output(command, text=True).splitlines())) == {
        "account": "balance",
        "assets:receivable": "10.65 EUR, -1001 JPY, 1.000 KWD",
        "clearing:halfcent": "0",
        "expenses:rounding": "1 JPY",
        "income:revenue": "-10.63 EUR, 1000 JPY, -1.000 KWD",
        "income:rounding": "-0.02 EUR",
    }


def test_a_final_journal_outlasts_finer_amounts_and_a_change_of_decimals():
    config = 'close_after_days = 0\n[policies.gold]\nincrement = "0.01"\n'
    offline, gold = Offline(config), {"currency": "XAU", "policy": "gold"}
    euros = [{"id": f"e{n}", "amount": "1.005", "currency": "EUR"} for n in range(3)]
    offline.send(gold | {"id": "a", "amount": "1.005"}, *euros)
    offline.now_ms = ms("2027-02-10T12:00Z")
    offline.send(euros[0] | {"id": "closes-january", "amount": "1.00"})
    january = journal_of(offline, "2027-01")
    offline.restart(config + "[currencies]\nEUR = 3\nXAU = 2")
    offline.send(gold | {"id": "b", "amount": "1.0000007"})
    assert report_of(offline, "2027-01")["final"]
    assert journal_of(offline, "2027-01") == january
    drifts = [
        (line["credit"], line["debit"])
        for line in journal_of(offline, "2027")
        if line["currency"] == "EUR" and "drift" in line["memo"]
    ]
    assert drifts == [("0.02", ""), ("", "0.005")]  # 0.015 in all


def test_a_zone_comes_from_the_package_whatever_the_system_has(tmp_path):
    stale = tmp_path / "America" / "Vancouver"
    stale.parent.mkdir()
    stale.write_bytes(Calendar("America/Los_Angeles", None).zone_rules)
    code = (
        "from halfcent.policies.calendar import Calendar, written_day\n"
        f"print(written_day(Calendar('America/Vancouver', None).day_of({ms(IN_VANCOUVER)})))"
    )
    env = os.environ | {"PYTHONTZPATH": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=env) == b"2026-12-01\n"


@pytest.mark.parametrize("has_stored_rules", [True, False])
def test_an_event_booked_under_older_zone_rules_passes_the_audit(has_stored_rules, monkeypatch):
    older, now_ms = Calendar("America/Los_Angeles", None).zone_rules, ms(IN_VANCOUVER)
    with monkeypatch.context() as patched:
        patched.setattr("halfcent.policies.calendar._rules_of", lambda _: older)
        offline = Offline('time_zone = "America/Vancouver"\n' + TIMED, now_ms=now_ms)
        event = offline.one(sent := transaction(at=IN_VANCOUVER))
    assert event["booked_on"] == "2026-11-30"
    (terms,) = offline.totals.terms(0)
    history = TermsHistory([terms if has_stored_rules else replace(terms, zone_rules=b"")], None)
    cause = history[0].decode(encoded(sent), [], None, None)

    def faults(day):
        booked = msgspec.json.decode(encoded(event | {"booked_on": day}), type=SettledEvent)
        return Bookings(history).faults(booked, now_ms, history[0], cause)

    assert faults("2026-11-30") == []
    assert bool(faults("2026-12-01")) == has_stored_rules


def test_a_day_that_one_partition_has_folded_into_its_month_is_refused():
    busy, idle = (Offline(TIMED, now_ms=ms("2026-11-20T12:00Z")) for _ in range(2))
    busy.send(transaction("a", "100", at="2026-11-01"), transaction("b", "400", at="2026-11-02"))
    idle.send(transaction("c", "1", at="2026-10-31"))
    busy.now_ms = ms("2028-02-01T12:00Z")
    busy.send(transaction("d", "1", at="2028-02-01"))
    totals = busy.totals
    totals.feed_all({b"1" + key[1:]: row for key, row in idle.tables["drift"].items()})
    totals.feed(b"1/progress", idle.tables["drift"][b"0/progress"])
    with pytest.raises(ConfigError, match="ask for its month"):
        period_report(totals, parse_period("period", "2026-11-01"))
    month = period_report(totals, parse_period("period", "2026-11"))
    assert month["applied"][0]["settled_total"] == "500.00"


@pytest.mark.parametrize("seed", range(20))
def test_the_entries_of_any_groups_balance_and_add_up_to_the_whole(seed):
    chance, offline, month = random.Random(seed), Offline(TIMED), parse_period("", "2026-12")
    offline.send(transaction("earlier", f"1.{chance.randrange(10**4):04}", at="2026-11-15"))
    amounts = [f"{Decimal(chance.randint(-(10**6), 10**6)).scaleb(-4)}" for _ in range(30)]
    events = offline.send(*(transaction(n, a, at="2026-12-15") for n, a in enumerate(amounts)))[0]
    drift = sum(Decimal(event["drift"]) for event in events)

    def lines_of(groups):
        entries = [
            Entry(
                str(number),
                len(group),
                sum(Decimal(event["settled_amount"]) for event in group),
                sum(Decimal(event["drift"]) for event in group),
                [("tax", Decimal("0.19") * len(group), "")],
            )
            for number, group in enumerate(groups)
        ]
        return list(month_postings(offline.totals, month, "USD", drift, entries, Accounts(), {}))

    def balances(lines, column):
        sums = Counter()
        for line in lines:
            sums[getattr(line, column)] += line.debit
        return {key: own for key, own in sums.items() if own}

    count = chance.randint(2, 9)
    grouped = lines_of([events[start::count] for start in range(count)])
    assert not balances(grouped, "group")
    assert balances(grouped, "account") == balances(lines_of([events]), "account")
