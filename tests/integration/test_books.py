"""Voids, journals, seals, period audits and erasure, on real Kafka, SQLite and PostgreSQL."""

import csv
import io
import random
import subprocess
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from kafka import TopicPartition

from halfcent.archive.opening import open_archive
from halfcent.settings.load import load_settings
from tests.support import invoice_samples as samples
from tests.support import tools
from tests.support.app import ROOT, App
from tests.support.left_out import needed
from tests.support.postgres import running_postgres
from tests.support.samples import transaction
from tests.support.waiting import wait_until

DAY = datetime.now(UTC).date().replace(day=1) - timedelta(40)
MONTH = f"{DAY:%Y-%m}"
ENTITY = "metadata.entity"
BOOKS = """
archive_sums = ["metadata.entity"]
[input]
time = "at"
[accounts]
tax = { "VAT 19%" = "3806 VAT", "*" = "3800 Other tax" }
parties = { platform = "4000 Sales", "*" = "3300 Owed to sellers" }
[policies.refundable]
refundable_days = 365
"""


def traffic():
    chance = random.Random(5)
    for number in range(400):
        entity = chance.choice([{"entity": "de"}, {"entity": "fr"}, {"entity": ""}, {}])
        event = transaction(
            number, samples.amount(chance), chance.choice(["EUR", "JPY"]), metadata=entity
        )
        if number % 3 == 1:
            event |= {"policy": "split", "split": samples.parties(chance, fee_share=0)}
        elif number % 3 == 2:
            event |= {"policy": "invoice", "amount": None, "lines": samples.plain_lines(chance)}
        yield event
    anna = {"account": "anna", "currency": "CHF"}
    private = {"entity": "de", "email": "anna@example.com"}
    lines = [{"amount": "1000", "taxes": [{"name": "VAT", "rate": "19"}]}]
    yield anna | {"id": "bill", "policy": "invoice", "lines": lines, "metadata": private}
    yield anna | {"id": "c", "policy": "refundable", "amount": "10.005", "metadata": private}
    yield anna | {"id": "r", "refund_of": "c", "amount": "-4"}
    yield anna | {"id": "wrong", "amount": "7.005", "metadata": private}
    yield anna | {"id": "unreadable", "amount": "x", "metadata": private}


@pytest.fixture(scope="module")
def books(broker, tmp_path_factory):
    """An app with a closed month, in which two people voided one event at once."""
    with closing(App(broker, tmp_path_factory.mktemp("books"))) as app:
        app.create_topic(partitions=2)
        app.configure(BOOKS)
        # Through one partition, a refund cannot overtake its charge.
        app.produce(sent := [event | {"at": str(DAY)} for event in traffic()], partition=0)
        worker = app.start()
        worker.accounted_for(len(sent))
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda why: app.run("void", "wrong", "--reason", why), "xy"))
        worker.stop()
        app.configure(f"close_after_days = 0\n{BOOKS}")
        worker = app.start().ready()
        wait_until(lambda: app.json("report", "--period", MONTH)["final"], "the month to close")
        worker.stop()
        yield app


@pytest.fixture(scope="module")
def server():
    with running_postgres(needed(tools.POSTGRES.find)) as server:
        yield server


@pytest.fixture(scope="module")
def archives(books, tmp_path_factory, server):
    urls = {
        "sqlite": f"sqlite:///{tmp_path_factory.mktemp('books') / 'archive.db'}",
        "postgresql": server.url,
    }
    for url in urls.values():
        books.configure(f'archive_url = "{url}"\nclose_after_days = 0\n{BOOKS}')
        books.run("archive", "--until-end")
    assert books.json("audit", "--period", MONTH)["not_checked"][0].startswith("the seal")
    assert books.json("audit")["ok"]
    with books.admin() as admin:
        names = (books.topic + ending for ending in ("", ".settled", ".rejected"))
        admin.delete_records({TopicPartition(name, n): -1 for name in names for n in range(2)})
    return urls


@pytest.fixture(params=["sqlite", "postgresql"])
def archived(request, books, archives):
    """The app, whose events are now only in the archive."""
    books.configure(f'archive_url = "{archives[request.param]}"\nclose_after_days = 0\n{BOOKS}')
    return books


def execute(app, sql):
    settings = load_settings(app.config, None, {})
    with open_archive(settings, may_change=True) as archive, archive.transaction():
        return archive.query(sql)


def journal(app, *flags):
    return app.run("report", "--period", MONTH, "--journal", *flags).stdout


def balances(text, *columns):
    sums = defaultdict(Decimal)
    for row in csv.DictReader(io.StringIO(text)):
        key = tuple(row[name] for name in columns)
        sums[key] += Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)
    return {key: own for key, own in sums.items() if own}


def seal_by_the_docs(app):
    """Runs the program that docs/month-end.md prints."""
    text = (ROOT / "docs" / "month-end.md").read_text()
    names = {}
    exec(text.partition("```python\n")[2].partition("```")[0], names)
    events = execute(
        app, f"SELECT event FROM settled WHERE substr(CAST(booked_on AS text), 1, 7) = '{MONTH}'"
    )
    return names["seal"]([event for (event,) in events], ["entity"])


def test_each_entity_balances_and_they_add_up_to_the_whole(archived, hledger, tmp_path):
    whole, grouped = journal(archived), journal(archived, "--by", ENTITY)
    assert not balances(grouped, "group", "currency")
    assert balances(grouped, "account", "currency") == balances(whole, "account", "currency")
    by_group = balances(grouped, "currency", "group", "account")
    assert {key[1] for key in by_group} == {"de", "fr", "(blank)", ""}
    assert {key[1:]: str(own) for key, own in by_group.items() if key[0] == "CHF"} == {
        ("de", "assets:receivable"): "1196.01",
        ("de", "income:revenue"): "-1006.00",
        ("de", "3806 VAT"): "-190.00",
        ("de", "income:rounding"): "-0.01",
    }
    (file := tmp_path / "journal.csv").write_text(grouped)
    rules = ROOT / "examples" / "journal.csv.rules"
    command = [hledger, "-f", file, "--rules-file", rules, "balance", "-EN", "-O", "csv"]
    printed = subprocess.check_output([*command, "code:^de$", "cur:CHF"], text=True)
    imported = dict(csv.reader(printed.splitlines()))
    assert (imported["3806 VAT"], imported["clearing:halfcent"]) == ("-190.00 CHF", "0")


def test_a_breakdown_takes_two_fields(archived):
    rows = archived.json("report", "--period", MONTH, "--by", ENTITY, "--by", "tax")["by"]
    assert next(row["values"] for row in rows if row["currency"] == "CHF") == ["de", "VAT 19%"]


def test_an_event_is_voided_once_even_when_only_the_archive_has_it(archived):
    assert "voided already" in archived.run("void", "wrong", "--account", "anna").stderr
    voids = execute(archived, "SELECT booked_on FROM settled WHERE void_of = 'wrong'")
    assert [str(day) for (day,) in voids] == [str(DAY)]


TAMPERINGS = {
    "edited": "UPDATE settled SET event = replace(event, '190.00', '19.00') WHERE id = 'bill'",
    "deleted": "DELETE FROM settled WHERE id = 'bill'",
    "added": "INSERT INTO settled SELECT * FROM forged",
}


@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_the_audit_of_a_period_finds_a_row_that_was(archived, tampering):
    seal = seal_by_the_docs(archived)
    for table in ("kept", "forged"):
        execute(archived, f"CREATE TABLE {table} AS SELECT * FROM settled WHERE id = 'bill'")
    execute(
        archived, "UPDATE forged SET written_to = written_to || '000', source = source || '000'"
    )
    execute(archived, TAMPERINGS[tampering])
    try:
        found = archived.json("audit", "--period", MONTH, "--seal", seal, "--by", ENTITY, status=1)
    finally:
        execute(archived, "DELETE FROM settled WHERE id = 'bill'")
        execute(archived, "INSERT INTO settled SELECT * FROM kept")
        for table in ("kept", "forged"):
            execute(archived, f"DROP TABLE {table}")
    kinds = Counter(found["difference_counts"])
    assert kinds.pop("seal")
    assert kinds, "it is found with no seal too"


def test_an_erasure_keeps_every_figure_and_the_seal(archived):
    seal = archived.run("report", "--period", MONTH, "--seal", "--by", ENTITY).stdout.strip()
    assert seal == seal_by_the_docs(archived)
    before = journal(archived, "--by", ENTITY)
    assert f"{archived.topic}.settled" in archived.run("erase", "anna").stdout
    archived.run("archive", "--until-end")
    for table in ("settled", "rejected", "archive_sums", "archive_erasures"):
        rows = execute(archived, f"SELECT * FROM {table}")
        cells = (bytes(c) if isinstance(c, memoryview) else c for row in rows for c in row)
        assert not [cell for cell in cells if "anna" in str(cell)]
    assert seal == seal_by_the_docs(archived)
    assert journal(archived, "--by", ENTITY) == before
    assert archived.json("audit", "--period", MONTH, "--seal", seal, "--by", ENTITY)["ok"]
    assert "voided already" in archived.run("void", "wrong", "--account", "anna").stderr
