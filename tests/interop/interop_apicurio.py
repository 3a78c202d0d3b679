"""A worker on a real Apicurio registry, whose two numberings of schemas have come apart."""

import io
import json
from datetime import date
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from halfcent.records.avro import SCHEMA
from tests.integration.test_avro_output import check_commands_read_both_formats, deserialised
from tests.interop.services import running_apicurio, send
from tests.support.app import error_of, http
from tests.support.registry import DECIMAL, payment_schema
from tests.support.samples import transaction


def schema_at(scale):
    return payment_schema(DECIMAL | {"scale": scale})


def register(url, subject, scale):
    """Give the version's globalId and contentId."""
    body = {"schema": json.dumps(schema_at(scale))}
    send(f"{url}/apis/ccompat/v6/subjects/{subject}/versions", body)
    return json.loads(http(f"{url}/apis/registry/v2/groups/default/artifacts/{subject}/meta")[1])


def payment(identifier, number):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema_at(4), transaction(identifier, Decimal("12.3456")))
    return b"\0" + number.to_bytes(4) + body.getvalue()


@pytest.mark.parametrize(
    ("is_legacy", "right", "wrong"),
    [("false", "contentId", "globalId"), ("true", "globalId", "contentId")],
)
def test_an_id_of_the_other_numbering_never_settles(app, tmp_path, is_legacy, right, wrong):
    mode = f"-Dregistry.ccompat.legacy-id-mode.enabled={is_legacy}"
    with running_apicurio(tmp_path, mode) as url:
        for subject in ("a-value", "b-value"):
            register(url, subject, 1)
        ids = register(url, f"{app.topic}-value", 4)
        assert (ids["contentId"], ids["globalId"]) == (2, 3)
        register(url, "c-value", 2)
        app.configure(f'schema_registry_url = "{url}/apis/ccompat/v6"')
        worker = app.start().ready()
        app.produce([payment("right", ids[right]), payment("wrong", ids[wrong])])
        worker.accounted_for(2)
        assert [(event["id"], event["amount"]) for event in app.settled()] == [("right", "12.3456")]
        (letter,) = app.rejected()
        assert "only by the numbering" in error_of(letter)["message"]
        assert "amounts may be misread" not in worker.log
        assert app.json("audit")["ok"]


def test_an_id_that_may_be_another_schemas_is_in_doubt(app, tmp_path):
    with running_apicurio(tmp_path) as url:
        for subject in ("a-value", "b-value"):
            register(url, subject, 4)
        register(url, f"{app.topic}-value", 2)
        assert register(url, f"{app.topic}-value", 3)["contentId"] == 3  # the first's global id
        app.configure(f'schema_registry_url = "{url}/apis/ccompat/v6"')
        worker = app.start().ready()
        app.produce([payment("foreign", 1), payment("either", 3)])
        worker.accounted_for(2)
        assert [error_of(letter)["code"] for letter in app.rejected()] == ["doubtful_field"] * 2
        said = " ".join(error_of(letter)["message"] for letter in app.rejected())
        assert said.count("id 1, is not known to be under the subject") == 1
        assert said.count("id 3, is one version of") == 1


def test_settled_events_as_avro_whose_schema_can_gain_a_field(app, tmp_path):
    with running_apicurio(tmp_path) as url:
        for subject in ("a-value", "b-value"):
            register(url, subject, 1)
        registry = f"{url}/apis/ccompat/v6"
        check_commands_read_both_formats(app, f'schema_registry_url = "{registry}"')
        payment, invoice, *voids = deserialised(app, {"url": registry})
        assert (payment["settled_amount"], payment["booked_on"]) == (
            Decimal("3.55"),
            date(2026, 11, 30),
        )
        assert invoice["invoice"]["tax"] == "1.90"
        assert [void["settled_amount"] for void in voids] == [Decimal("-3.55")] * 2

        client, subject = SchemaRegistryClient({"url": registry}), f"{app.topic}.settled-value"
        client.set_compatibility(subject, "BACKWARD")

        def with_field(**more):
            field = {"name": "later", "type": ["null", "string"], **more}
            return Schema(json.dumps(SCHEMA | {"fields": [*SCHEMA["fields"], field]}))

        with pytest.raises(SchemaRegistryError):
            client.register_schema(subject, with_field())
        assert client.register_schema(subject, with_field(default=None))
