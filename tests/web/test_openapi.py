"""schemas/openapi.yaml, held to the server's routes and answers."""

import json
import re
from urllib.parse import urlsplit

import pytest
import yaml
from jsonschema import Draft202012Validator
from referencing import Registry
from referencing.jsonschema import DRAFT202012

from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.web import ration
from tests.state.test_format_2 import BATCHES, CONFIG
from tests.support.app import ROOT
from tests.support.samples import transaction
from tests.support.served import serving

TEXT = (ROOT / "schemas" / "openapi.yaml").read_text()
API = yaml.safe_load(TEXT)
SETTLED = json.loads((ROOT / "schemas" / "settled.schema.json").read_text())
OPERATIONS = {(m.upper(), p): o for p, item in API["paths"].items() for m, o in item.items()}
TOKEN = {"Authorization": "Bearer t"}


def closed(node):
    """The description leaves room for later fields. The server must have none today."""
    if isinstance(node, list):
        return list(map(closed, node))
    if not isinstance(node, dict):
        return node
    more = {"additionalProperties": False} if "properties" in node else {}
    return {name: closed(inner) for name, inner in node.items()} | more


SCHEMAS = Registry().with_resources(
    (name, DRAFT202012.create_resource(document))
    for name, document in {"openapi.yaml": closed(API), "settled.schema.json": SETTLED}.items()
)


def template(target):
    return re.sub("^/static/.*", "/static/{file}", urlsplit(target).path)


def check(method, path, answer):
    described = OPERATIONS[method, path]["responses"][str(answer.status)]
    if "$ref" in described:
        described = API["components"]["responses"][described["$ref"].rpartition("/")[2]]
    assert all(name in answer.headers for name in described.get("headers", ()))
    if "schema" in described["content"][answer.headers.get_content_type()]:
        check_json(method, path, answer.status, answer.body)


def check_json(method, path, status, body):
    place = f"paths/{path.replace('/', '~1')}/{method.lower()}/responses/{status}"
    schema = {"$ref": f"openapi.yaml#/{place}/content/application~1json/schema"}
    Draft202012Validator(schema, registry=SCHEMAS).validate(json.loads(body))


def test_it_has_every_route_and_parameter_and_no_other():
    with serving() as served:
        real = {(r.method, template(p)): set(r.parameters) for p, r in served.routes.items()}
    assert real == {
        route: {p["name"] for p in operation.get("parameters", ()) if p["in"] == "query"}
        for route, operation in OPERATIONS.items()
    }
    assert f"At most {RECORD_BYTES_MAX} bytes" in TEXT


def test_every_answer_is_as_described_and_every_described_answer_is_given(monkeypatch):
    config = f'web_token = "t"\ndrift_budgets = {{ USD = "1" }}\n{CONFIG}'
    config += '[input]\ncharged = "paid"\nonly = { kind = "sale" }\n'
    sales = [json.loads(text) | {"kind": "sale", "paid": "1"} for text in BATCHES[0]["inputs"]]
    events, given = [*sales, transaction("skipped")], set()
    with serving(config, events) as served:

        def ask(target, body=None, headers=TOKEN):
            route = "GET" if body is None else "POST", template(target)
            check(*route, answer := served.ask(target, body, headers))
            given.add((*route, str(answer.status)))

        def ask_all(query="", headers=TOKEN):
            for path, route in served.routes.items():
                ask(path + query, sales[0] if route.method == "POST" else None, headers)

        for query in ("", "?currency=USD&period=2026", "?currency=none&period=2026&format=csv"):
            ask_all(query)
        ask_all(headers={})
        ask("/static/none.js")
        for event in (*events, b" " * (RECORD_BYTES_MAX + 1)):
            ask("/api/quote", event)
        monkeypatch.setattr(ration, "WAITING_MAX", 0)
        ask_all("?period=2026&by=account&id=1")
        served.status.is_stalled, served.follower.age_seconds = True, None
        ask_all("?period=2026&id=1")
    given.add(("GET", "/api/trace", "200"))  # it needs Kafka, so test_dashboard.py checks it
    assert given == {(*route, s) for route, o in OPERATIONS.items() for s in o["responses"]}


@pytest.mark.parametrize(
    ("target", "meant"),
    [
        ("/api/daily.csv?curency=USD", "currency"),
        ("/api/daily.csv?Currency=USD", "currency"),
        ("/api/daily.csv?currency=USD&scopes=compared", "scope"),
        ("/api/history?currency=USD&rnage=hour", "range"),
    ],
)
def test_a_mistyped_parameter_is_refused_and_a_cache_buster_passes(target, meant):
    with serving(events=[transaction()]) as served:
        answer = served.ask(target)
        assert (answer.status, answer.headers["X-Content-Type-Options"]) == (400, "nosniff")
        assert f"did you mean '{meant}'?" in answer.body.decode()
        busters = "_=123&t=1&cb=1&rand=1&nocache&v=2"
        assert served.ask(f"{template(target)}?currency=USD&{busters}").status == 200
