"""The whole audit of times, days and closed months, on a log in memory."""

import json
from datetime import datetime
from decimal import Decimal

import pytest
from msgspec.structs import replace

from halfcent.audit.reading.database import open_database
from halfcent.audit.recompute.originals import Originals
from halfcent.audit.run import audit_log
from halfcent.decoding.decoder import Decoder
from halfcent.policies.calendar import Calendar
from halfcent.policies.edition import CURRENT_EDITION, Edition
from halfcent.records.void import ORIGINAL
from halfcent.settlement.partition import Partition
from halfcent.state import drift
from halfcent.state.rows import Rows
from halfcent.state.stored import FORWARD, INPUT, TABLES
from halfcent.worker.guards import topic_ids
from tests.simulation.log import Log
from tests.support.offline import LAYOUT, settings_of
from tests.support.samples import encoded

BERLIN = 'time_zone = "Europe/Berlin"\n'
CLOSING = BERLIN + "close_after_days = 5\n"
STATED = '[input]\ntime = "created"\n'
DATED = '[[rules]]\nfrom = 2027-01-01\npolicy = "floor"\n'
NOW = "2027-01-15T12:00Z"


def ms(text):
    return int(datetime.fromisoformat(text).timestamp() * 1000)


class App:
    """One partition, which commits each record as it comes."""

    def __init__(self, config, now=NOW, edition=CURRENT_EDITION):
        self.log, self.topics = Log(), settings_of(config).topics
        self.tables = {name: {} for name in TABLES}
        for topic in self.topics:
            self.log.create(topic, 1)
        self.restart(config, now, edition)

    def restart(self, config, now=NOW, edition=CURRENT_EDITION):
        self.settings, self.now_ms = settings_of(config), ms(now)
        rulebook, log = self.settings.rulebook, self.log
        rulebook.edition = edition
        rows = {name: Rows(0, table, list(table)) for name, table in self.tables.items()}
        ids = topic_ids(self.settings, {name: log.facts(name) for name in self.topics})
        layout, starts = LAYOUT._replace(topic_ids=ids), {INPUT: 0, FORWARD: 0}
        self.partition = Partition(0, layout, rulebook, Decoder(rulebook), rows, starts, ms(now))
        self._commit({})

    def send(self, timestamp=None, value=None, **fields):
        place = self._place("input")
        offset = self.log.end(place)
        usual = {"id": f"t{offset}", "amount": "1.005", "currency": "EUR"}
        value = value or encoded(usual | fields)
        self.log.append(place, ms(timestamp) if timestamp else self.now_ms, None, value, [])
        chunk = self.log.fetch(place, offset)
        (part,) = self.partition.parts_of(INPUT, chunk, 100_000)
        outputs = self.partition.process(part, self.now_ms, 0)
        shadow = {"shadow": outputs.shadow} if outputs.shadow else {}
        self._commit({"settled": outputs.settled, "rejected": outputs.rejected} | shadow)
        return self

    def events(self):
        return [json.loads(record.value) for record in self.log.read_whole(self._place("settled"))]

    def tamper(self, **fields):
        """Change the last event. None takes a field out."""
        records = self.log._shelves[self._place("settled")].records
        event = json.loads(records[-1].value) | fields
        kept = {k: v for k, v in event.items() if v is not None or k not in fields}
        records[-1] = replace(records[-1], value=encoded(kept))

    def expire(self, role, before=None):
        self.log.expire(self._place(role), before or self.log.end(self._place(role)))

    def findings(self, kind=None):
        report = audit_log(self.settings, self.log, None, lambda *_: None)
        return [found.message for found in report.differences if kind in (None, found.kind)]

    def _commit(self, outputs):
        for table, rows in self.partition.take_changes(self.now_ms).items():
            outputs[table] = [(key, value, []) for key, value in rows.items()]
            self.tables[table].update(rows)
            for key in [key for key, value in rows.items() if value is None]:
                del self.tables[table][key]
        self.log.commit(
            {
                self._place(role): [(self.now_ms, *record) for record in records]
                for role, records in outputs.items()
            }
        )

    def _place(self, role):
        return getattr(self.topics, role), 0


def test_a_void_whose_own_event_has_expired_is_not_counted_as_a_duplicate():
    app = App(f'live_from = "2027-01-01"\ndefault_policy = "refundable"\n{STATED}')
    app.send(id="charge", account="a", created="2026-12-10").send(created="2027-01-10")
    void = {"id": "void", "account": "a", "void_of": "charge", "reason": "x", "created": NOW}
    app.send(value=encoded(void)).send(created="2027-01-11")
    app.expire("shadow")
    report = audit_log(app.settings, app.log, None, lambda *_: None)
    assert (report.differences, report.checked["duplicates"], report.unexplained) == ([], 0, 2)


def test_an_event_on_the_wrong_side_of_live_from_is_wrong():
    app = App(f'live_from = "2027-01-01"\n{STATED}').send(created="2027-01-10")
    assert app.findings() == []
    app.tamper(shadow=True)
    assert app.findings("wrong")


@pytest.mark.parametrize("false", [{"settled_amount": "-1.00"}, {"metadata": 1}, {"void_of": "x"}])
def test_a_void_that_is_not_its_originals_negative_is_wrong(false):
    app = App('default_policy = "refundable"').send().send(value=b'{"id": "v", "void_of": "t0"}')
    assert (app.events()[-1]["settled_amount"], app.findings()) == ("-1.01", [])
    app.tamper(**false)
    assert app.findings("wrong")


@pytest.mark.parametrize(
    ("time", "right", "tampered"),
    [
        ("2027-01-09T23:00Z", "on 2027-01-10", {"booked_on": "2027-01-09"}),
        ("2027-01-09T22:59Z", "on 2027-01-09", {"late": True}),
        ("2026-12-31T22:59Z", "on 2027-01-15 as late", {"late": None}),
        ("2026-12-31T22:59Z", "on 2027-01-15 as late", {"booked_on": "2026-12-31", "late": None}),
    ],
)
@pytest.mark.parametrize("is_stated", [True, False])
def test_another_day_or_flag_is_wrong(time, right, tampered, is_stated):
    app = App(CLOSING + STATED).send(created=time) if is_stated else App(CLOSING).send(time)
    assert app.findings() == []
    app.tamper(**tampered)
    (finding,) = app.findings("wrong")
    assert finding.endswith(f"should be {right}")


@pytest.mark.parametrize("time", [None, "2027-01-09T23:00:01Z"])
def test_an_events_time_must_be_that_of_its_input(time):
    app = App(STATED).send(created="2027-01-09T23:00Z")
    assert app.events()[0]["time"] == "2027-01-09T23:00:00Z"
    app.tamper(time=time)
    assert app.findings("wrong") == ["its time is not the one that its input states"]


@pytest.mark.parametrize("text", [None, "", "20270115", "2027-02-30"])
def test_booked_on_must_be_a_date(text):
    app = App("").send()
    app.tamper(booked_on=text)
    assert app.findings("wrong") == ["its booked_on is not a date"]


@pytest.mark.parametrize(
    ("timestamp", "day"), [("1970-01-01T00:00Z", "1970-01-01"), ("2027-01-16T12:00Z", "2027-01-15")]
)
def test_a_wrong_clock_makes_no_event_late_where_no_month_closes(timestamp, day):
    app = App('time_zone = "America/New_York"').send(timestamp)
    assert [(e["booked_on"], "late" in e) for e in app.events()] == [(day, False)]
    assert app.findings() == []


@pytest.mark.parametrize(
    ("now", "count"), [("2027-01-05T23:00:59Z", 0), ("2027-01-05T23:01:01Z", 1)]
)
def test_clocks_may_differ_by_a_minute_at_the_close(now, count):
    app = App(CLOSING, now).send("2026-12-20T12:00Z")
    app.tamper(booked_on="2026-12-20", late=None)
    assert len(app.findings("wrong")) == count


def test_a_month_that_closed_under_earlier_terms_stays_closed():
    app = App(CLOSING, "2027-01-04T12:00Z")
    app.now_ms = ms("2027-01-07T12:00Z")
    app.send().restart(BERLIN)
    app.send("2026-12-20T12:00Z")
    assert app.findings() == []
    app.tamper(booked_on="2026-12-20", late=None)
    assert len(app.findings("wrong")) == 1


def test_a_month_that_no_worker_was_there_to_close_stays_open():
    app = App(CLOSING, "2027-01-04T12:00Z")
    app.restart(BERLIN)
    assert app.send("2026-12-20T12:00Z").events()[0]["booked_on"] == "2026-12-20"
    assert app.findings() == []


@pytest.mark.parametrize(
    ("config", "tampered"),
    [
        (CLOSING, {"booked_on": "2026-12-31"}),
        (CLOSING, {"booked_on": "2027-01-10", "late": True}),
        (CLOSING, {"booked_on": "2027-01-16"}),
        (BERLIN, {"late": True}),
    ],
)
def test_an_event_whose_input_has_expired_must_be_possible(config, tampered):
    app = App(config).send("2026-12-01T12:00Z").send()
    app.expire("input")
    assert app.findings() == []
    app.tamper(**tampered)
    assert len(app.findings("wrong")) == 1


def test_the_rows_give_away_a_day_that_no_input_can():
    app = App(BERLIN).send("2027-01-10T12:00Z").send("2027-01-10T12:00Z")
    app.expire("input")
    app.tamper(booked_on="2027-01-11")
    assert [finding.partition("0, ")[2] for finding in app.findings()] == [
        "2027-01-10 EUR: it has 2 settled for 2.02, "
        "and the events that are booked there are 1 settled for 1.01",
        "2027-01-11 EUR: it has 0 settled for 0, "
        "and the events that are booked there are 1 settled for 1.01",
    ]


def test_old_days_are_held_against_their_month(monkeypatch):
    assert App("").send("2024-03-31T12:00Z").send("2024-03-01T12:00Z").findings() == []
    monkeypatch.setattr(drift, "month_of", lambda day: 0)
    findings = App("").send("2024-03-31T12:00Z").findings("table")
    assert len(findings) == 2
    assert "1970-01 EUR: it has 1 settled" in findings[0]


def test_events_of_release_0_2_have_neither_field():
    app = App("", "2027-01-10T12:00Z", Edition.V0_2).send()
    assert app.findings() == ["it has booked_on or late, which its release did not write"]
    app.tamper(booked_on=None)
    app.restart("")
    assert app.send().send("2027-01-10T12:00Z").findings() == []


@pytest.mark.parametrize(
    ("time", "right", "other"),
    [("2026-12-31T22:59Z", "1.01", "floor"), ("2026-12-31T23:00Z", "1.00", "half_away_from_zero")],
)
def test_a_dated_rule_goes_by_the_records_timestamp(time, right, other):
    app = App(BERLIN + DATED).send(time)
    assert Decimal(app.events()[0]["settled_amount"]) == Decimal(right)
    assert app.findings() == []
    app.tamper(policy=other)
    assert "policy" in app.findings("wrong")[0]


def test_an_event_whose_time_cannot_be_true_should_not_have_settled(monkeypatch):
    monkeypatch.setattr("halfcent.settlement.settle.refusal_of_time", lambda *_: None)
    findings = App(STATED).send(created="1980-01-01").findings()
    assert findings == ["its input should have been rejected for its time"]


def test_the_audit_does_not_share_the_workers_calendar(monkeypatch):
    monkeypatch.setattr(Calendar, "day_of", lambda _, time_ms: time_ms // 86_400_000)
    assert len(App(BERLIN).send("2027-01-09T23:00Z").findings("wrong")) == 1


@pytest.mark.parametrize(
    ("config", "good", "bad"),
    [
        (STATED, {"created": NOW}, {"created": "1980-01-01"}),
        (STATED, {"created": NOW}, {"created": "soon"}),
        (DATED, {}, {"timestamp": "1969-12-31T23:59:59.999Z"}),
        ('charged_tolerance = 0\n[input]\ncharged = "paid"', {}, {"paid": "1.00"}),
    ],
)
def test_a_rejected_event_whose_letter_has_expired_is_not_missing(config, good, bad):
    app = App(config).send(**good).send(id="x", **bad).send(id="x", **bad).send(**good)
    assert len(app.events()) == 2
    app.expire("rejected")
    assert app.findings() == []
    app.log._shelves[app.topics.settled, 0].records.pop()
    assert app.findings("missing")


def test_a_void_whose_input_has_expired_may_be_of_either_of_two_equal_events():
    app = App("duplicate_window_ids = 1\n")
    for identifier in ("twice", *map(str, range(3)), "twice"):
        app.send(id=identifier)
    first, second = [event for event in app.events() if event["id"] == "twice"]

    def void(identifier, original):
        app.send(value=encoded({"id": identifier, "void_of": "twice", ORIGINAL: original}))

    void("v2", second)
    app.expire("input")
    void("v1", first)
    assert [event["id"] for event in app.events()[-2:]] == ["v2", "v1"]
    assert app.findings() == []


@pytest.mark.parametrize("fits", [["a", "a"], ["ab", "a", "a"], ["ab", "a", "b"], ["ab"] * 3])
def test_no_event_is_given_to_two_voids(fits):
    originals = Originals(open_database())
    *earlier, last = (originals.take_one(list(sources)) for sources in fits)
    assert (all(earlier), last) == (True, False)
