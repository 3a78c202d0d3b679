"""The audit on topics that have lost their oldest records, and on apps that have changed."""

import json
import time
import uuid
from datetime import UTC, datetime

import pytest
from kafka import TopicPartition

from halfcent.audit.reading import snapshot
from halfcent.audit.run import audit
from halfcent.money import currencies
from halfcent.records.transaction import home_partition
from halfcent.settings.load import load_settings
from tests.support.app import App
from tests.support.samples import transaction
from tests.support.waiting import wait_until

CARRIED = 'default_policy = "carry_forward"'


def expire(app, topic, offset=None, partition=0):
    place = TopicPartition(topic, partition)
    with app.admin() as admin:
        admin.delete_records({place: -1 if offset is None else offset})


def next_second():
    """A checkpoint is taken once a second at most."""
    second = int(time.time())
    wait_until(lambda: int(time.time()) > second, "the next second")
    return datetime.now(UTC).isoformat()


def run_audit(app, settled_topic=None, since_ms=None):
    settings = load_settings(app.config, {"settled_topic": settled_topic}, {})
    report = audit(settings, since_ms, lambda done, total: None, processes=2)
    return report, {(found.kind, found.id) for found in report.differences}


@pytest.fixture(scope="module", params=["kept", "expired"])
def history(request, broker, tmp_path_factory):
    """Two rounds of ten carried transactions, each with a repeat and a bad record."""
    app = App(broker, tmp_path_factory.mktemp("retention"))
    app.create_topic(partitions=1)
    app.configure(CARRIED)
    try:
        worker = app.start().ready()
        for turn in range(2):
            app.between = next_second()
            sent = [transaction(f"tx-{turn * 10 + n}", account="a") for n in range(10)]
            app.produce([*sent, sent[0], b"broken"])
            worker.accounted_for(12 * (turn + 1))
        worker.stop()
        if request.param == "expired":
            expire(app, app.topic, 3)
        app.events = app.settled()
        yield app
    finally:
        app.close()


def copy_of(app, events, expired):
    """Kafka cannot edit a record, so the audit is pointed at a tampered copy of the topic."""
    topic = f"{app.topic}.{uuid.uuid4().hex[:6]}"
    app.create_topic(topic, partitions=1)
    app.produce(events, topic)
    if expired:
        expire(app, topic, expired)
    return topic


@pytest.mark.parametrize("expired", [0, 1, 10, 13])
def test_a_true_history_passes_however_much_has_expired(history, expired):
    report, found = run_audit(history, copy_of(history, history.events, expired))
    assert (found, report.checked["settled"]) == (set(), 20 - expired)


@pytest.mark.parametrize("expired", [0, 3])
@pytest.mark.parametrize("victim", [6, 10, 19])
def test_a_deleted_event_is_named(history, expired, victim):
    events = [event for event in history.events if event["id"] != f"tx-{victim}"]
    _, found = run_audit(history, copy_of(history, events, expired))
    assert {id for kind, id in found if kind == "missing"} == {f"tx-{victim}"}


@pytest.mark.parametrize("expired", [0, 3])
@pytest.mark.parametrize("victim", [4, 16])
def test_a_carried_amount_that_was_changed_is_named(history, expired, victim):
    events = [dict(event) for event in history.events]
    assert events[victim]["settled_amount"] == "3.55"
    events[victim].update(settled_amount="9999.00", drift="9995.455", settled_minor_units=999900)
    report, found = run_audit(history, copy_of(history, events, expired))
    assert found == {("wrong", f"tx-{victim}")}
    assert "'9999.00' and should be '3.55'" in report.differences[0].message


def test_since_checks_only_what_followed_and_says_so(history):
    report = json.loads(history.run("audit", "--json", "--since", history.between).stdout)
    assert report["checked"] == {"settled": 10, "rejected": 1, "duplicates": 1}
    assert (report["differences"], report["not_checked"]) == ([], [])
    closing = history.run("audit", "--since", next_second()).stdout.splitlines()[-1]
    assert closing.startswith("OK, but there was no outcome to check since 20")
    assert "with its zone" in history.run("audit", "--since", "yesterday", status=2).stderr


def test_since_finds_a_repeat_of_an_event_from_before_it(history):
    since_ms = int(datetime.fromisoformat(history.between).timestamp() * 1000)
    events = [*history.events[:-1], history.events[-1] | {"id": "tx-2"}]
    assert ("doubled", "tx-2") in run_audit(history, copy_of(history, events, 0), since_ms)[1]


def settle(app, config, values, count):
    app.configure(config)
    app.produce(values)
    worker = app.start()
    worker.accounted_for(count)
    worker.stop()


def test_changes_of_policy_topic_and_currency_list_are_no_fault_after_retention(app, monkeypatch):
    app.create_topic(partitions=1)
    mine = 'default_policy = "mine"\n{}\n[policies.mine]\ncarry = true\nincrement = "{}"'
    first = [transaction(n, currency="XCG", account="a") for n in range(4)]
    settle(app, mine.format("", "0.05"), [*first, b"\0\0\0\0\x07\x02a"], 5)
    moved = mine.format(f'settled_topic = "{app.topic}.moved"', "1")
    settle(app, moved, [transaction(n, account="a") for n in range(4, 8)], 9)
    monkeypatch.delitem(currencies.DECIMALS, "XCG")
    report, found = run_audit(app)
    assert (found, report.checked["settled"], report.not_checked) == (set(), 8, [])
    expire(app, f"{app.topic}.rejected")
    expire(app, f"{app.topic}.settled", 2)
    assert run_audit(app)[1] == set()
    expire(app, app.topic)
    report, found = run_audit(app)
    assert (found, report.checked["settled"]) == (set(), 6)
    assert app.run("audit").stdout.endswith("OK: no difference in what could be checked.\n")


def test_a_tiny_window_in_the_past_hides_no_later_double(app):
    app.create_topic(partitions=1)
    settle(app, "duplicate_window_ids = 1", map(transaction, range(3)), 3)
    settle(app, "", map(transaction, [3, 4, 5, 3]), 7)
    events = app.settled()
    again = events[3] | {"source": f"{app.topic}/0/6"}
    assert ("doubled", "3") in run_audit(app, copy_of(app, [*events, again], 0))[1]


def test_changed_tables_are_found_after_retention(app):
    app.create_topic(partitions=1)
    app.configure(CARRIED)
    worker = app.start()
    for turn in range(2):
        next_second()
        app.produce([transaction(turn, account=f"a{turn}")])
        worker.accounted_for(turn + 1)
    worker.stop()
    expire(app, f"{app.topic}.settled", 1)
    assert run_audit(app)[1] == set()

    def latest(table):
        return {m.key(): m.value() for m in app.read(f"{app.name}-{table}-changelog")}

    key = next(key for key in latest("carry") if key.endswith(b"a0"))
    app.produce([b"4.545 1"], f"{app.name}-carry-changelog", key=key)
    assert "the carries of partition 0" in run_audit(app)[0].differences[0].message
    for key, row in latest("drift").items():
        if key.startswith((b"0/total", b"0/day")):
            app.produce([row.replace(b'"7.10"', b'"8.10"')], f"{app.name}-drift-changelog", key=key)
    app.produce([latest("drift")[b"0/progress"]], f"{app.name}-drift-changelog", key=b"0/progress")
    messages = [found.message for found in run_audit(app)[0].differences]
    assert any("settled_total 4.55, where the checkpoint has 3.55" in m for m in messages)


def test_a_dead_letter_whose_forward_has_expired_is_no_fault(app):
    app.create_topic(partitions=2)
    home = home_partition(b"a", 2)
    app.produce([transaction(currency="DOGE", account="a")], partition=1 - home)
    settle(app, "", [], 1)
    expire(app, f"{app.name}-forward", partition=home)
    report, found = run_audit(app)
    assert (found, report.checked["rejected"]) == (set(), 1)


def test_idle_partitions_do_not_make_since_read_older_traffic(app, monkeypatch):
    monkeypatch.setattr(snapshot, "CLOCK_SKEW_MS", 0)
    app.create_topic(partitions=3)
    app.configure("duplicate_window_seconds = 1")
    accounts = {home_partition(name.encode(), 3): name for name in "abcdefghijkl"}
    worker = app.start().ready()
    app.produce([transaction(account=accounts[0])], partition=0)
    worker.accounted_for(1)
    for first, count in [(1, 500), (501, 1), (502, 1)]:
        next_second()
        since_ms = int(datetime.fromisoformat(next_second()).timestamp() * 1000)
        sent = [transaction(first + n, account=accounts[1]) for n in range(count)]
        app.produce(sent, partition=1)
        worker.accounted_for(first + count)
    worker.stop()
    read = []
    report = audit(load_settings(app.config, {}, {}), since_ms, lambda done, _: read.append(done))
    assert (report.differences, report.checked["settled"]) == ([], 1)
    assert max(read) < 100


def test_events_that_outlive_newer_ones_in_another_topic_are_still_checked(app):
    app.create_topic(partitions=1)
    settle(app, CARRIED, [transaction(n, account="a") for n in range(4)], 4)
    former, moved = f"{app.topic}.settled", f"{app.topic}.moved"
    events = app.settled()
    app.produce([events[1], events[2] | {"settled_amount": "9999.00"}, events[3]], former)
    later = [transaction(n, account="a") for n in range(4, 8)]
    settle(app, f'{CARRIED}\nsettled_topic = "{moved}"', later, 8)
    expire(app, former, app.read(former)[4].offset())
    expire(app, moved, 2)
    report, found = run_audit(app)
    assert (found, report.checked["settled"]) == ({("wrong", "2")}, 5)
    assert any("3 events in one topic" in limit for limit in report.not_checked)


def test_a_copy_that_does_not_exist_is_not_passed_in_silence(history):
    report, _ = run_audit(history, "mistyped")
    assert report.notes == [
        f"mistyped has no record of this app, so {history.topic}.settled was read."
    ]


def test_a_deleted_conflict_is_named_though_it_differs_only_in_its_policy(app):
    """With the first input gone, no count can show that a dead letter is missing."""
    app.create_topic(partitions=1)
    sent = [transaction("gone"), transaction("a"), transaction("a", policy="half_even"), b"broken"]
    settle(app, 'start_from = "earliest"', sent, 4)
    expire(app, app.topic, 1)
    assert run_audit(app)[1] == set()

    kept = app.rejected()[1]
    app.create_topic(copy := f"{app.topic}.copy", partitions=1)
    app.produce([kept.value()], copy, headers=kept.headers())
    app.configure(f'rejected_topic = "{copy}"')
    assert run_audit(app)[1] == {("missing", "a")}
