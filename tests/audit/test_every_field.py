"""Each field of the settled event is falsified in turn. The fields are found from its classes."""

from decimal import Decimal, InvalidOperation
from functools import cache

import msgspec
import pytest
from msgspec import inspect
from msgspec.structs import replace

from halfcent.records.event import SettledEvent
from tests.audit.test_billing import Audit
from tests.support.offline import Offline

CONFIG = """
[policies]
bill = { lines = "each", split = true, fx = true, refundable_days = 9 }
pesetas = { convert_to = "EUR" }
"""
COMMON = {"account": "a", "currency": "EUR", "metadata": {"shop": 1}}
TAXES = [{"name": "VAT", "rate": "21", "category": "S"}, {"rate": "15", "withheld": True}]
SENT = [
    COMMON | {"id": "payment", "amount": "1.005", "charged": "1.01"},
    COMMON | {"id": "old", "amount": "1000", "currency": "ESP", "policy": "pesetas"},
    COMMON | {"id": "plain", "policy": "invoice", "lines": [{"amount": "5.555", "tax_rate": "7"}]},
    COMMON
    | {
        "id": "invoice",
        "policy": "bill",
        "lines": [{"id": "a", "quantity": "3", "unit_price": "17.925", "taxes": TAXES}],
        "allowances": [{"amount": "2"}],
        "charges": [{"amount": "4"}],
        "prepaid": "1",
        "fx": {"pair": "EUR/USD", "rate": "1.0837"},
        "split": [{"party": "seller", "weight": "9"}, {"party": "platform", "weight": "1"}],
    },
    COMMON
    | {
        "id": "credit",
        "policy": "bill",
        "refund_of": "invoice",
        "lines": [{"id": "a", "quantity": "-1"}],
    },
]
EVENT = inspect.type_info(SettledEvent)

# test_booking.py falsifies the first three, and integration/test_audit.py the last.
JUDGED_ELSEWHERE = {"booked_on", "late", "shadow", "source", "time"}
# The rest of an event does not always give these away. See "After retention" in docs/audit.md.
MAY_NEED_THE_INPUT = {
    *("id", "account", "metadata", "void_of", "split.party", "split.refunded_by"),
    *("refund", "refund.of", "refund.refunded", "refund.remaining"),
    *("invoice.prepaid", "invoice.lines.id", "invoice.lines.tax"),
    *("invoice.taxes.name", "invoice.taxes.category"),
}


@cache
def events():
    offline = Offline(CONFIG)
    assert offline.send(*SENT)[1] == []
    return offline, [msgspec.json.decode(raw, type=SettledEvent) for raw in offline.raw_events]


def not_null(kind):
    return kind.types[0] if isinstance(kind, inspect.UnionType) else kind


def field_names(kind, path=()):
    match not_null(kind):
        case inspect.StructType(fields=fields):
            for field in fields:
                yield ".".join((*path, field.name))
                yield from field_names(field.type, (*path, field.name))
        case inspect.ListType(item_type=item):
            yield from field_names(item, path)


def made_up(kind):
    match not_null(kind):
        case inspect.StructType(cls=cls, fields=fields):
            return cls(**{field.name: made_up(field.type) for field in fields})
        case inspect.ListType(item_type=item):
            return [made_up(item)]
        case inspect.DictType(value_type=value):
            return {"made up": made_up(value)}
        case inspect.StrType():
            return "7"
        case inspect.IntType():
            return 7
        case inspect.BoolType():
            return True
    pytest.fail(f"add a value of {kind} to made_up()")


def other_than(value, kind):
    match value:
        case None:
            return made_up(kind)
        case bool():
            return not value
        case int():
            return value + 1
        case msgspec.Raw():
            return msgspec.Raw(b'"made up"')
        case str():
            try:
                return str(Decimal(value) + 1)
            except InvalidOperation:
                return value + "x"
        case list():
            return value + made_up(kind)
        case dict():
            return value | made_up(kind)
        case msgspec.Struct():
            return None
    pytest.fail(f"add a way to falsify {kind} to other_than()")


def falsified(value, kind, path=()):
    """Give the name of each field within the value, and a copy in which only that one is false."""
    if isinstance(value, list):
        for name, first in falsified(value[0], not_null(kind).item_type, path):
            yield name, [first, *value[1:]]
    elif isinstance(value, msgspec.Struct):
        for field in not_null(kind).fields:
            true, inner_path = getattr(value, field.name), (*path, field.name)
            own = ".".join(inner_path), other_than(true, field.type)
            for name, false in (own, *falsified(true, field.type, inner_path)):
                yield name, replace(value, **{field.name: false})


def faults(position, event, has_input, knows_charges):
    """Audit the true events before that position, and then this one."""
    offline, true_events = events()
    audit = Audit(offline, knows_charges)
    for earlier, sent in zip(true_events[:position], SENT, strict=False):
        audit.faults(earlier, sent if has_input else None)
    return audit.faults(event, SENT[position] if has_input else None)


def accepted_when_false(has_input, knows_charges):
    return {
        name
        for position, event in enumerate(events()[1])
        for name, false in falsified(event, EVENT)
        if not faults(position, false, has_input, knows_charges)
    }


def test_the_samples_reach_every_field():
    tried = {name for event in events()[1] for name, _ in falsified(event, EVENT)}
    assert set(field_names(EVENT)) - tried == set(), "add to SENT an input that gives these fields"


@pytest.mark.parametrize("has_input", [True, False])
@pytest.mark.parametrize("knows_charges", [True, False])
def test_the_audit_expects_every_field_that_a_worker_writes(has_input, knows_charges):
    for position, event in enumerate(events()[1]):
        assert faults(position, event, has_input, knows_charges) == [], (
            "work the field out in audit/recompute/: in _expected_event, in differences.py, or in "
            "the `details` that its kind gives"
        )


def test_every_false_field_is_found():
    assert accepted_when_false(has_input=True, knows_charges=True) == JUDGED_ELSEWHERE, (
        "the audit takes a field from the event that it checks: work it out from the input, in "
        "audit/recompute/"
    )


def test_only_the_listed_fields_can_be_false_once_an_input_or_a_charge_has_expired():
    accepted = set()
    for has_input, knows_charges in (False, True), (True, False), (False, False):
        accepted |= accepted_when_false(has_input, knows_charges)
    assert accepted - JUDGED_ELSEWHERE == MAY_NEED_THE_INPUT, (
        "take a field that is now checked out of MAY_NEED_THE_INPUT. "
        "Check a new one against the rest of its event, as faults_of_sums in "
        "audit/recompute/invoices.py does. If only the input can tell, add it to MAY_NEED_THE_INPUT"
    )
