"""What an app keeps when it takes over, and whose outputs are whose."""

import csv
import io
import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count

from tests.support.app import error_of
from tests.support.samples import encoded, transaction

NOW = datetime.now(UTC)
LONG_AGO, LAST_MONTH = NOW - timedelta(130), NOW.replace(day=1) - timedelta(3)
POLICIES = '[input]\ntime = "at"\n[policies.metered]\ncarry = true\nrefundable_days = 400\n'


def successor_of(app, suffix="x", old=""):
    return {"HALFCENT_APP_ID": app.name + suffix, "HALFCENT_START_FROM": f"app:{app.name}{old}"}


def settle(app, events, outcomes, env=None):
    """Run a worker until the app has that many outcomes."""
    app.produce(events)
    worker = app.start(env=env)
    worker.accounted_for(outcomes)
    worker.stop()


class Billing:
    """Charges, repeats and refunds. An account keeps to one partition, so its order is fixed."""

    def __init__(self, app):
        self._app, self._numbers = app, count()
        self.sent = 0

    def _event(self, number):
        """Each refers to one of its own account, at some distance or at the very beginning."""
        earlier = number % 24 if number % 5 == 0 else max(number - 24, number % 24)
        if number >= 24 and number % 7 == 0:
            return self._event(earlier) | ({"currency": "EUR"} if number % 3 == 0 else {})
        event = transaction(f"t{number}", "0.015", account=f"a{number % 24}", policy="metered")
        event["at"] = (LONG_AGO if number % 11 == 0 else LAST_MONTH).isoformat()
        is_refund = number >= 24 and number % 7 == 1
        return event | ({"amount": "-0.008", "refund_of": f"t{earlier}"} if is_refund else {})

    @contextmanager
    def flowing(self):
        is_over, producer = threading.Event(), self._app.producer(linger_ms=0)

        def publish():
            while not is_over.wait(0.005):
                number = next(self._numbers)
                producer.produce(
                    self._app.topic, encoded(self._event(number)), partition=number % 2
                )
                self.sent += 1

        thread = threading.Thread(target=publish)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()
            assert producer.flush(30) == 0


def test_an_app_that_grows_by_a_take_over_equals_one_that_ran_throughout(app, tmp_path):
    app.create_topic(partitions=2)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"\n{POLICIES}')
    steady = {
        "HALFCENT_APP_ID": f"{app.name}s",
        "HALFCENT_SETTLED_TOPIC": f"{app.name}s.settled",
        "HALFCENT_REJECTED_TOPIC": f"{app.name}s.rejected",
    }
    heir, billing, closing = successor_of(app), Billing(app), "HALFCENT_CLOSE_AFTER_DAYS"
    workers = [app.start(env=env | {closing: "62"}) for env in ({}, steady)]
    with billing.flowing():
        workers[0].accounted_for(200)
        workers[1].ready()
        app.run("archive", "--until-end")
        with app.admin() as admin:
            admin.create_partitions({app.topic: 5})
        workers[0].stop()
        # It has no close_after_days, and yet keeps closed what was.
        workers[0] = app.start(env=heir | {"HALFCENT_STATE_DIR": str(tmp_path)}).ready()
        workers[0].accounted_for(billing.sent + 200)
    assert workers[0].owned_partitions() == 4
    for worker in workers:
        worker.accounted_for(billing.sent)
        worker.stop()

    def report(month, env, *flags):
        return app.run("report", "--period", f"{month:%Y-%m}", *flags, env=env).stdout

    workers = [app.start(env=env | {closing: "0"}).ready() for env in (heir, steady)]
    with billing.flowing():
        workers[0].accounted_for(billing.sent + 50)
    assert workers[0].accounted_for(billing.sent) == workers[1].accounted_for(billing.sent)

    def outcomes(prefix):
        events = [json.loads(event.value()) for event in app.read(f"{prefix}.settled")]
        letters = map(error_of, app.read(f"{prefix}.rejected"))
        codes = [(error["partition"], error["offset"], error["code"]) for error in letters]
        return sorted(events, key=lambda event: event["source"]), sorted(codes)

    events, letters = outcomes(app.topic)
    assert (events, letters) == outcomes(f"{app.name}s")
    assert {code for *_, code in letters} >= {"id_conflict"}
    assert {("refund" in event, "late" in event) for event in events} == {
        (is_refund, is_late) for is_refund in (False, True) for is_late in (False, True)
    }
    journal = report(LAST_MONTH, heir, "--journal")
    assert journal == report(LAST_MONTH, steady, "--journal")
    assert "settled" in journal
    assert "not final" not in journal
    for env in ({}, heir):
        audit = app.json("audit", env=env)
        assert (audit["differences"], audit["not_checked"]) == ([], [])

    for env in (heir, steady, {}):
        app.run("archive", "--until-end", env=env)
    by_account = workers[0].get(f"/api/report?period={LAST_MONTH:%Y-%m}&by=account")[1]
    assert json.loads(by_account) == json.loads(
        report(LAST_MONTH, steady, "--by=account", "--json")
    )
    assert len(json.loads(by_account)["by"]) == 24


def test_letters_and_their_marks_pass_down_a_line_of_apps(app):
    app.create_topic(partitions=1)
    settle(app, [transaction("replayed", currency="PTS")], 1)
    app.configure("[currencies]\nPTS = 2")
    app.run("replay")
    settle(app, [transaction("left", currency="GEM")], 3)
    settle(app, [transaction("bad", "x")], 4, successor_of(app))

    app.configure("[currencies]\nPTS = 2\nGEM = 2")
    last = successor_of(app, "y", "x") | {"HALFCENT_REJECTED_TOPIC": f"{app.name}.elsewhere"}
    app.run("doctor", env=last)
    worker = app.start(env=last).ready()
    assert f"--app-id {app.name}x" in app.run("replay", status=1).stderr
    said = app.run("replay", env=last).stderr
    assert "Replayed 2 " in said
    assert "Not replayed" not in said
    worker.accounted_for(6)
    assert [event["id"] for event in app.settled()] == ["replayed", "left"]


def test_the_audit_takes_no_topic_of_a_distant_app_for_a_copy(app):
    def outputs(name):
        roles = ("SETTLED", "REJECTED")
        return {f"HALFCENT_{role}_TOPIC": f"{app.name}.{role}-of-{name}" for role in roles}

    app.create_topic(partitions=1)
    line = {"first": {}, "second": successor_of(app), "last": successor_of(app, "y", "x")}
    for name, env in line.items():
        settle(app, [transaction(name), b"broken"], 2, env | outputs(name))
    for own, other in [("first", "last"), ("last", "first")]:
        checked = app.json("audit", env=line[own] | outputs(other))["checked"]
        assert (checked["settled"], checked["rejected"]) == (1, 1)


def test_with_another_settled_topic_the_books_begin_empty_and_no_letter_pays_twice(app):
    app.create_topic(partitions=1)
    shadow = {"HALFCENT_SETTLED_TOPIC": f"{app.name}.shadow"}
    charge = transaction("charge", "10", account="a", policy="refundable")
    settle(app, [charge, transaction("corrected", currency="GEM")], 2, shadow)

    refund = transaction("refund", "-4", account="a", refund_of="charge")
    settle(app, [charge, refund, transaction("corrected")], 3, heir := successor_of(app))
    assert [event["id"] for event in app.settled()] == ["refund", "corrected"]
    assert app.json("drift", env=heir)["counts"] == {"settled": 2, "rejected": 0, "duplicates": 1}
    assert app.json("audit", env=heir)["differences"] == []
    assert "other_apps" not in app.json("report", "--period", NOW.year, env=shadow)
    assert "would be paid twice" in app.run("replay", env=shadow).stderr


def test_after_a_take_over_by_release_0_3_each_report_names_the_other_share(
    app, release_0_3, tmp_path
):
    app.create_topic(partitions=1)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    second, month = successor_of(app), f"{NOW:%Y-%m}"
    settle(app, [transaction("before", "300.03")], 1, release_0_3)
    settle(app, [transaction("after", "1.01")], 1, release_0_3 | second)
    app.run("archive", "--until-end", env=release_0_3 | second)

    old = app.json("report", "--period", month)
    assert old["final"]
    assert [(s["app_id"], s["applied"][0]["settled_total"]) for s in old["other_apps"]] == [
        (f"{app.name}x", "1.01")
    ]
    app.produce([transaction("upgraded", "2")])
    worker = app.start(env=(third := successor_of(app, "y", "x")))
    worker.accounted_for(2)
    journal = worker.get(f"/api/report?period={month}&format=journal")[1]
    entry = next(csv.DictReader(io.StringIO(journal)))
    assert entry["debit"] == "3.01"
    assert f"app {app.name} booked another 300.03 USD" in entry["memo"]
    assert "Archived 1 more events" in app.run("archive", "--until-end", env=third).stderr
    printed = app.run("report", "--period", month, "--by", "account", env=third)
    assert "booked another 300.03 USD" in printed.stderr


def test_a_refund_with_no_account_that_release_0_3_settled_is_not_paid_again(app, release_0_3):
    app.create_topic(partitions=2)
    charges = [transaction(f"c{n}", "10", policy="refundable") for n in range(8)]
    refunds = [transaction(f"r{n}", "-4", refund_of=f"c{n % 8}") for n in range(16)]
    settle(app, refunds[:8], 8, release_0_3)
    app.produce(charges)
    worker = app.start()
    worker.accounted_for(16)
    app.produce(refunds)
    counts = worker.accounted_for(32)["counts"]
    assert (counts["settled"], counts["duplicates"]) == (24, 8)
    assert app.json("audit")["differences"] == []


def test_apps_that_share_their_topics_keep_to_their_own_outputs(app, tmp_path):
    app.create_topic(partitions=1)
    url, regions = f"sqlite:///{tmp_path / 'archive.db'}", ("eu", "us")

    def as_app_of(region):
        app.configure(f'archive_url = "{url}"\n[input]\nonly = {{"metadata.region" = "{region}"}}')
        return {"HALFCENT_APP_ID": app.name + region, "HALFCENT_START_FROM": "earliest"}

    workers = [app.start(env=as_app_of(region)).ready() for region in regions]
    app.produce(
        transaction(region + amount, amount, metadata={"region": region})
        for region in regions
        for amount in ("1", "x")
    )
    for worker in workers:
        worker.accounted_for(4)
    for region in regions:
        env = as_app_of(region)
        assert "1 more events and 1 more dead" in app.run("archive", "--until-end", env=env).stderr
        assert app.json("audit", env=env)["differences"] == []
    assert "Replayed 1 " in app.run("replay", env=env).stderr


def test_a_settled_topic_that_is_made_again_doubles_no_row_and_leaves_a_gap(app, tmp_path):
    app.create_topic(partitions=1)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    settle(app, [transaction("archived")], 1)
    app.run("archive", "--until-end")
    settle(app, [transaction("lost")], 2)
    settle(app, [], 2, heir := successor_of(app))
    app.delete_topics(f"{app.topic}.settled")
    settle(app, [transaction("later")], 3, heir)

    first = app.run("archive", "--until-end", status=1).stderr
    assert "was deleted before all its records were archived" in first
    assert "Archived 0 more events" in first
    assert "Archived 1 more events" in app.run("archive", "--until-end", env=heir).stderr
    breakdown = app.run("report", "--period", NOW.year, "--by", "account", env=heir, status=1)
    assert "has 2 events" in breakdown.stderr
    assert "was deleted" in breakdown.stderr
