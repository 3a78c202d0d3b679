"""Python, HTTP, `compare` and the worker give one answer."""

import json
from functools import partial

import halfcent
from halfcent.reports.fit import best_first
from tests.library.test_interface import outcome
from tests.state.test_format_2 import BATCHES, CONFIG
from tests.support.app import error_of
from tests.support.samples import transaction

MORE_POLICIES = """[policies]
by_party = { split = true, carry = "party" }
credited = { lines = "each", refundable_days = 30 }
abroad = { lines = "each", fx = true }
"""
VAT = {"name": "VAT", "rate": "21"}
INVOICE = {
    "currency": "EUR",
    "account": "a",
    "prepaid": "20.00",
    "lines": [
        {
            "id": "a",
            "quantity": "3",
            "unit_price": "19.99",
            "allowances": [{"percent": "10"}],
            "taxes": [VAT, {"name": "IRPF", "rate": "15", "withheld": True}],
        }
    ],
    "charges": [{"amount": "4.90", "taxes": [VAT]}],
}
SELLER = {"party": "seller", "weight": "1"}
FEES = [{"party": "processor", "percent": "2.9", "fixed": "0.30"}, SELLER]
MORE_EVENTS = [
    INVOICE | {"id": "whole", "policy": "invoice"},
    INVOICE | {"id": "abroad", "policy": "abroad", "fx": {"pair": "EUR/USD", "rate": "1.0837"}},
    INVOICE | {"id": "credited", "policy": "credited"},
    {"id": "credit", "account": "a", "policy": "credited", "refund_of": "credited"},
    transaction("fees", policy="split", split=FEES),
    transaction("by-party", policy="by_party", account="a", split=FEES),
]
CARRIES = {"carry_forward", "carried_euro", "carried_split", "refundable_carry", "by_party"}


def test_each_kind_of_policy_gives_the_same_event_by_every_way_in(app):
    app.configure(CONFIG.replace("[policies]\n", MORE_POLICIES) + '[input]\ncharged = "paid"')
    app.create_topic(partitions=1)
    worker = app.start().ready()
    frozen = [json.loads(text) for batch in BATCHES for text in batch["inputs"]]
    inputs = [event | {"paid": "3.55"} for event in (*frozen, *MORE_EVENTS)]
    quotes = [worker.quote(event) for event in inputs]
    app.produce(inputs)
    report = worker.accounted_for(len(inputs))
    emitted = {event.pop("source"): event for event in app.settled()}
    for error in map(error_of, app.rejected()):
        source = "{topic}/{partition}/{offset}".format_map(error)
        emitted[source] = {"code": error["code"], "message": error["message"]}

    processor, seen = halfcent.Processor(app.config), []
    for offset, (event, (status, quote)) in enumerate(zip(inputs, quotes, strict=True)):
        expected = emitted.get(f"{app.topic}/0/{offset}")
        assert outcome(processor.settle, event) == expected
        assert outcome(partial(halfcent.settle, config=app.config), event) == quote
        assert status == (422 if "code" in quote else 200)
        if "refund_of" in event or event.get("policy") in CARRIES:
            assert quote["code"] == "needs_state"
        elif event.get("id") not in seen:
            assert quote == expected
        seen.append(event.get("id"))
    assert all("deviation" in event or "code" in event for event in emitted.values())
    assert {event["id"] for event in MORE_EVENTS} < {event.get("id") for event in emitted.values()}

    (file := app.directory / "events.jsonl").write_text("\n".join(map(json.dumps, inputs)))
    compared = json.loads(app.run("compare", file, "--json", "--skip-invalid").stdout)
    assert processor.report() == report
    ranked = report | {"compared": best_first(report["compared"])}
    assert {name: compared[name] for name in report} == ranked
    assert sum(row["matched"] for row in report["applied"]) > 0
    app.run("audit")
