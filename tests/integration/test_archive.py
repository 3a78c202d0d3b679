"""The archive and the reports on it, on real Kafka, SQLite and PostgreSQL."""

import csv
import io
import json
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from kafka import TopicPartition

from halfcent.archive.opening import open_archive
from halfcent.settings.load import load_settings
from tests.support.app import HALFCENT, App, http, patched
from tests.support.ports import free_port
from tests.support.samples import transaction
from tests.support.waiting import wait_until

TODAY = datetime.now(UTC).date()
YEAR = str(TODAY.year)
HUGE = "9" * 25 + ".005"
POISON = b'{"id":"nul\\u0000","account":"\\u0000","amount":"1","currency":"USD",'
POISON += b'"metadata":{"merchant":"=a\\u0000","x":"\\\\u0000","n":-1e999999,"t":":1e999",'
POISON += b'"h\\u00e4ndler\\/\\ud83d\\ude00":{"0":["\\u0022"]}}}'
COUNT = 3004


@pytest.fixture(scope="module")
def history(broker, tmp_path_factory):
    with closing(App(broker, tmp_path_factory.mktemp("archive"))) as app:
        app.create_topic(partitions=2)
        halves = [{"party": party, "weight": "1"} for party in "xy"]
        app.produce(
            [
                *(transaction(n, "0.105", metadata={"merchant": f"m{n % 3}"}) for n in range(3000)),
                transaction("huge", HUGE, metadata={"merchant": "m0"}),
                transaction("split", "0.035", policy="split", split=halves),
                transaction(
                    "bill", "11.90", policy="invoice", lines=[{"amount": "10", "tax_rate": "19"}]
                ),
                POISON,
                transaction("bad\0", "x"),
            ]
        )
        worker = app.start()
        worker.accounted_for(COUNT + 1)
        worker.stop()
        app.produce([b"\xff not an event"], f"{app.topic}.settled")
        yield app


@pytest.fixture(params=["sqlite", "postgresql"])
def archived(request, history, tmp_path):
    """The app, with an empty archive."""
    history.server = request.getfixturevalue("postgres") if request.param == "postgresql" else None
    url = history.server.url if history.server else f"sqlite:///{tmp_path / 'archive.db'}"
    history.configure(f'archive_url = "{url}"\narchive_sums = ["metadata.merchant"]')
    return history


def query(app, sql):
    with open_archive(load_settings(app.config, None, {}), may_create=True) as archive:
        return archive.query(sql)


def rows_in(app):
    return query(app, "SELECT count(*) FROM settled")[0][0]


def start_archiver(app, code=""):
    """It takes small steps, so that it can be caught between them."""
    small = (
        "from halfcent.wire import unpack; from halfcent.client.log import KafkaLog\n"
        "from halfcent.archive import archiver; archiver._STEP_RECORDS = 1; read = KafkaLog.read\n"
        "def small(self, place, start, end):\n"
        "    while start < end:\n"
        "        chunk = next(read(self, place, start, min(start + 40, end)))\n"
        "        start = chunk.next_offset; yield chunk\n"
        "KafkaLog.read = lambda s, p, a, b: (read if 'drift' in p[0] else small)(s, p, a, b)\n"
    )
    command = [*patched(small + code)[:-1], "archive", "--until-end", "--config", app.config]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def report(app, by, *flags, **options):
    return app.run("report", "--period", YEAR, "--by", by, *flags, **options)


def by_value(app, by):
    rows = json.loads(report(app, by, "--json").stdout)["by"]
    return {row["value"]: (row["count"], row["settled_total"], row["drift"]) for row in rows}


def test_each_event_is_archived_once_through_crashes_and_beside_a_second_archiver(archived):
    dies_before_its_third_commit = (
        "import itertools, os; from halfcent.archive.database import Archive\n"
        "from halfcent.archive import postgres, sqlite; steps = itertools.count()\n"
        "for kind in Archive.__subclasses__():\n"
        "    def insert(self, table, rows, real=kind._insert):\n"
        "        real(self, table, rows)\n"
        "        table == 'rejected' and next(steps) == 2 and os.kill(os.getpid(), 9)\n"
        "    kind._insert = insert\n"
    )
    assert start_archiver(archived, dies_before_its_third_commit).wait(60) == -9
    first = rows_in(archived)
    assert 0 < first < COUNT
    behind = report(archived, "account", "--json", status=1)
    assert "it is behind by" in behind.stderr
    assert json.loads(behind.stdout)["final"] is False

    rivals = [start_archiver(archived) for _ in range(2)]
    if archived.server:
        wait_until(lambda: rows_in(archived) > first, "the archivers to go on", poll_seconds=0.01)
        archived.server.stop()
        archived.server.start()
    logs = [rival.communicate(timeout=120)[1] for rival in rivals]
    assert [rival.returncode for rival in rivals] == [0, 0], logs

    events = [m.value() for m in archived.read(f"{archived.topic}.settled") if m.value()[0] != 0xFF]
    assert sorted(
        text.encode() for (text,) in query(archived, "SELECT event FROM settled")
    ) == sorted(events)
    assert query(archived, "SELECT id, code FROM rejected") == [("bad\u2400", "invalid_amount")]
    counted = "SELECT sum(events) FROM archive_sums GROUP BY dimension"
    assert query(archived, counted) == [(COUNT,), (COUNT,)]
    assert "Archived 0 more events" in archived.run("archive", "--until-end").stderr


def test_a_breakdown_is_exact_and_adds_up_to_the_drift_tables(archived):
    archived.run("archive", "--until-end")
    notes = report(archived, "metadata.merchant").stderr
    assert "INCOMPLETE" not in notes
    assert "No event" not in notes
    assert "has a value for 'metadata.merchnat'" in report(archived, "metadata.merchnat").stderr
    assert by_value(archived, "metadata.merchant") == {
        "=a\u2400": (1, "1.00", "0.00"),
        "m0": (1001, "10000000000000000000000109.01", "5.005"),
        "m1": (1000, "110.00", "5.00"),
        "m2": (1000, "110.00", "5.00"),
        None: (2, "11.94", "0.005"),
    }
    assert by_value(archived, "metadata.n")["-1e999999"] == (1, "1.00", "0.00")
    assert by_value(archived, "metadata.t")[":1e999"] == (1, "1.00", "0.00")
    assert by_value(archived, "metadata.händler/😀.0.0")['"'] == (1, "1.00", "0.00")
    assert by_value(archived, "party")["x"] == (1, "0.02", "0.00")
    assert by_value(archived, "tax")["19%"] == (1, "1.90", "0.00")
    assert "'=a" in report(archived, "metadata.merchant", "--csv").stdout


def test_the_longest_amount_is_archived_and_audited(app, tmp_path):
    app.create_topic(partitions=1)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    app.produce([transaction("longest", "9" * 30 + ".999")])
    app.start().accounted_for(1)
    app.run("archive", "--until-end")
    assert by_value(app, "account") == {None: (1, "1" + "0" * 30 + ".00", "0.001")}
    assert app.json("audit")["ok"]


def test_an_archiver_tells_how_far_behind_it_is_while_its_database_is_away(history, postgres):
    port = free_port()
    history.configure(f'archive_url = "{postgres.url}"\narchive_port = {port}')
    assert "no archive there yet" in history.run("doctor").stdout

    def metric(name):
        lines = http(f"http://127.0.0.1:{port}/metrics")[1].splitlines()
        prefix = f"halfcent_archive_{name} "
        return sum(float(line.removeprefix(prefix)) for line in lines if line.startswith(prefix))

    def probes():
        return [http(f"http://127.0.0.1:{port}/{name}")[0] for name in ("livez", "readyz")]

    with subprocess.Popen([*HALFCENT, "archive", "--config", history.config]) as archiver:
        try:
            wait_until(lambda: metric('rows_total{table="settled"}') == COUNT, "all to be archived")
            wait_until(lambda: not metric("lag_offsets"), "the lag to go")
            assert probes() == [200, 200]
            postgres.stop()
            wait_until(lambda: metric("behind_seconds") > 2, "the archive to fall behind")
            assert probes() == [200, 503]
            postgres.start()
            wait_until(lambda: probes() == [200, 200], "the archiver to go on")
        finally:
            archiver.terminate()
    assert "0 offsets wait to be archived" in history.run("doctor").stdout


def test_the_archive_says_what_retention_took_first(app, tmp_path):
    app.create_topic(partitions=1)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    assert (
        "run `halfcent archive`"
        in app.run("report", "--period", YEAR, "--by", "tax", status=1).stderr
    )
    app.produce(map(transaction, range(5)))
    app.start().accounted_for(5)
    with app.admin() as admin:
        admin.delete_records({TopicPartition(f"{app.topic}.settled", 0): 2})
    assert "ARCHIVE GAP: retention took" in app.run("archive", "--until-end", status=1).stderr
    assert "between offsets 0 and 1" in report(app, "account", status=1).stderr


def test_the_tax_of_a_converted_invoice_is_kept_apart_from_tax_in_the_total(app, tmp_path):
    app.create_topic(partitions=1)
    url = f"sqlite:///{tmp_path / 'archive.db'}"
    app.configure(f'archive_url = "{url}"\n[policies.abroad]\nlines = "each"\nfx = true')
    lines, rate = [{"amount": "100", "tax_rate": "19"}], {"pair": "EUR/USD", "rate": "1.25"}
    app.produce(
        [
            transaction("home", "100", policy="invoice", lines=lines),
            transaction("abroad", "100", policy="abroad", lines=lines, fx=rate),
        ]
    )
    app.start().accounted_for(2)
    app.run("archive", "--until-end")
    rows = json.loads(report(app, "tax", "--json").stdout)["by"]
    assert [(row["value"], row["currency"], row["settled_total"]) for row in rows] == [
        (None, "EUR", "95.20"),
        ("19%", "USD", "19.00"),
        ("19% before conversion to EUR", "USD", "19.00"),
        (None, "USD", "100.00"),
    ]


def test_the_archive_of_an_app_that_started_afresh_is_not_trusted_for_its_equal_totals(
    app, tmp_path
):
    def load(merchant):
        app.create_topic(partitions=1)
        app.produce([transaction("a", metadata={"merchant": merchant})])
        worker = app.start()
        worker.accounted_for(1)
        worker.stop()

    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    load("misspelt")
    app.run("archive", "--until-end")
    app.delete_topics(*app.topics())
    load("corrected")
    assert "may hold other events" in report(app, "metadata.merchant", status=1).stderr
    app.run("archive", "--until-end")
    assert "into a new database" in report(app, "metadata.merchant", status=1).stderr


def test_a_month_closes_with_no_traffic_and_then_a_replayed_event_is_late(app):
    """Kafka refuses records from the future, so only the workers' calendar is set forward."""
    app.create_topic(partitions=2)
    app.configure("close_after_days = 0")
    jump = app.directory / "jump"
    clock = (
        "import os; from halfcent.policies.calendar import Calendar as C; real = C.first_open_day\n"
        f"ahead = lambda: os.path.exists({str(jump)!r}) * 40 * 86_400_000\n"
        "C.first_open_day = lambda calendar, ms: real(calendar, ms + ahead())"
    )
    month = TODAY.isoformat()[:7]
    app.produce([transaction("in time"), transaction("delayed", policy="mine")])
    worker = app.start(patched(clock))
    worker.accounted_for(2)

    def closed():
        return json.loads(app.run("report", "--period", month, "--json").stdout)

    assert not closed()["final"]
    jump.touch()
    wait_until(lambda: closed()["final"], "the month to close")
    before, journal = closed(), app.run("report", "--period", month, "--journal").stdout
    worker.stop()

    app.configure("close_after_days = 0\n[policies.mine]")
    app.run("replay")
    app.start(patched(clock)).accounted_for(3)
    (late,) = (event for event in app.settled() if event["id"] == "delayed")
    assert (late["late"], late["booked_on"]) == (
        True,
        (TODAY + timedelta(days=40)).replace(day=1).isoformat(),
    )
    assert closed() == before
    rows = list(csv.DictReader(io.StringIO(journal)))
    assert sum(Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0) for row in rows) == 0
    assert [row["credit"] for row in rows] == ["", "3.54", "0.01"]


def test_trace_finds_in_the_archive_what_kafka_has_dropped(app, tmp_path):
    app.create_topic(partitions=1)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    charge = transaction("c", account="a", policy="refundable")
    app.produce(
        [charge, charge | {"amount": "1"}, charge | {"id": "r", "amount": "-1", "refund_of": "c"}]
    )
    app.start().accounted_for(3)
    app.run("archive", "--until-end")
    with app.admin() as admin:
        topics = (app.topic + ending for ending in ("", ".settled", ".rejected"))
        admin.delete_records({TopicPartition(topic, 0): -1 for topic in topics})
    printed = app.run("trace", "c").stdout
    assert all(words in printed for words in ("at 3.55 USD", "id_conflict", "-1.00"))
