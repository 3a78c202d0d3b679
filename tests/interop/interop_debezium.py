"""A worker behind real Debezium, on a real PostgreSQL."""

import json

import pytest

from tests.interop.services import JSON_CONVERTER, running_debezium
from tests.support.app import error_of
from tests.support.connect import paths_under
from tests.support.postgres import running_postgres
from tests.support.tools import POSTGRES

CLOUDEVENTS = {
    "value.converter": "io.debezium.converters.CloudEventsConverter",
    "value.converter.serializer.type": "json",
    "value.converter.data.serializer.type": "json",
}
FORMS = {"after": {}, "data.payload.after": CLOUDEVENTS}


@pytest.fixture(scope="module")
def database():
    with running_postgres(POSTGRES.find(), wal_level="logical") as server:
        yield server


@pytest.fixture(scope="module")
def debezium(broker, database, tmp_path_factory):
    with running_debezium(tmp_path_factory.mktemp("connect"), broker, database) as running:
        yield running


def make_table(app, database, amount="numeric(12, 5)"):
    """It has the app's name, and two rows for the snapshot."""
    app.create_topic(partitions=1)
    database.sql(
        f"CREATE TABLE {app.name} (id numeric(10) PRIMARY KEY, amount {amount}, "
        "account numeric DEFAULT 77, currency text NOT NULL DEFAULT 'USD');"
        f"INSERT INTO {app.name} VALUES (1, 20), (2, 20)"
    )


def settled(app):
    return {event["id"]: event["settled_amount"] for event in app.settled()}


def codes(app):
    return sorted(error_of(message)["code"] for message in app.rejected())


@pytest.mark.parametrize("row", FORMS)
def test_each_row_is_paid_once_whatever_becomes_of_it(app, database, debezium, row):
    make_table(app, database)
    app.configure(paths_under(row))
    worker = app.start()
    with debezium.capturing(app.name, app.topic, FORMS[row]):
        database.sql(f"INSERT INTO {app.name} VALUES (12345, 1.005)")
        database.sql(f"UPDATE {app.name} SET amount = 20 WHERE id = 1")
        database.sql(f"UPDATE {app.name} SET amount = 21 WHERE id = 1")
        database.sql(f"UPDATE {app.name} SET id = 9 WHERE id = 2")
        database.sql(f"DELETE FROM {app.name} WHERE id = 1")
        counts = worker.ready().accounted_for(10)["counts"]
    assert counts == {"settled": 3, "rejected": 6, "duplicates": 1}
    assert settled(app) == {"1": "20.00", "2": "20.00", "12345": "1.01"}
    assert {event["account"] for event in app.settled()} == {"77"}
    assert codes(app) == ["changed_row", *["empty_record"] * 4, "id_conflict"]
    assert f"{app.topic}/0/2" in app.run("trace", "12345").stdout
    app.run("replay", "--code", "changed_row")
    assert worker.accounted_for(11)["counts"]["settled"] == 3
    assert app.json("audit")["ok"]


def test_a_snapshot_by_its_cloudevents_id_is_refused_and_can_be_replayed(app, database, debezium):
    make_table(app, database)
    app.configure(paths_under("data.payload.after", ("amount", "currency")))
    worker = app.start()
    with debezium.capturing(app.name, app.topic, CLOUDEVENTS):
        worker.ready().accounted_for(2)
    assert len({json.loads(message.value())["id"] for message in app.read(app.topic)}) == 1
    assert codes(app) == ["invalid_field"] * 2
    worker.stop()
    app.configure(paths_under("data.payload.after"))
    app.run("replay")
    app.start().ready().accounted_for(4)
    assert settled(app) == {"1": "20.00", "2": "20.00"}
    assert app.json("audit")["ok"]


def test_a_double_column_is_rejected(app, database, debezium):
    make_table(app, database, "double precision")
    app.configure(paths_under("after"))
    worker = app.start()
    with debezium.capturing(app.name, app.topic, {}):
        worker.ready().accounted_for(2)
    assert codes(app) == ["invalid_amount"] * 2


@pytest.mark.parametrize(
    ("replaces", "code"), [("true", "doubtful_field"), ("false", "missing_field")]
)
def test_a_null_amount_never_settles_at_the_columns_default(
    app, database, debezium, replaces, code
):
    make_table(app, database, "numeric(12, 5) DEFAULT 7")
    app.configure(paths_under("after"))
    converter = {
        "value.converter": JSON_CONVERTER,
        "value.converter.replace.null.with.default": replaces,
    }
    worker = app.start()
    with debezium.capturing(app.name, app.topic, converter):
        database.sql(f"INSERT INTO {app.name} VALUES (3, NULL)")
        worker.ready().accounted_for(3)
    assert (settled(app), codes(app)) == ({"1": "20.00", "2": "20.00"}, [code])
