"""The audit's arithmetic against the worker's, on seeded events and with no broker."""

import random
from copy import deepcopy
from decimal import Decimal
from functools import cache

import pytest

from halfcent.audit.tables.drift import stored_figures
from halfcent.state import stored
from tests.support.audit_samples import CONFIG, INVOICING, OTHERS, charge_and_refunds
from tests.support.offline import Offline
from tests.support.offline_audit import Audit

each_policy = pytest.mark.parametrize("policy", [*INVOICING, *OTHERS])


@cache
def history(policy, count=40):
    chance, offline = random.Random(policy), Offline(CONFIG)
    sent = {v["id"]: v for n in range(count) for v in charge_and_refunds(chance, f"c{n}", policy)}
    events = offline.send(*sent.values())[0]
    assert sum("refund" in event for event in events) > count / 2
    return offline, [(event, sent[event["id"]]) for event in events]


def figures_in(value, path=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from figures_in(inner, (*path, key))
    elif isinstance(value, str) and value.lstrip("-").replace(".", "").isdigit():
        yield path


def with_a_cent_more(event, path):
    event = holder = deepcopy(event)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = str(Decimal(holder[path[-1]]) + Decimal("0.01"))
    return event


@each_policy
def test_the_audit_agrees_on_events_tallies_carries_and_charges(policy):
    offline, settled = history(policy)
    audit = Audit(offline, has_laws=True)
    for event, sent in settled:
        assert audit.faults(event, sent) == [], sent
    assert audit.recount.figures == stored_figures(audit.partition, stored.TOTAL)
    assert audit.differences_in_carries() == []
    assert audit.differences_in_charges() == []
    assert audit.recount.only_bounded == 0


@each_policy
@pytest.mark.parametrize("share_expired", [0.3, 1])
def test_true_events_pass_when_inputs_have_expired(policy, share_expired):
    offline, settled = history(policy)
    audit, alone = Audit(offline, has_laws=True), Audit(offline, knows_charges=False)
    chance = random.Random(1)
    audit.recount.remembered.knows_remainders = False
    for event, sent in settled:
        kept = None if chance.random() < share_expired else sent
        assert audit.faults(event, kept) == alone.faults(event, kept) == [], sent
    assert audit.differences_in_charges() == []
    assert audit.recount.only_bounded or policy not in INVOICING


@each_policy
def test_a_cent_more_in_any_figure_is_named(policy):
    offline, settled = history(policy)
    tried = set()
    # Only an event's own input moves a balance, so each round can change another figure of each.
    while True:
        audit, count = Audit(offline), len(tried)
        for event, sent in settled:
            sorts = {
                ("refund" in event, *(key for key in path if isinstance(key, str))): path
                for path in figures_in(event)
                if path[0] != "policy_version"
            }
            if untried := sorted(sorts.keys() - tried):
                tried.add(untried[0])
                assert audit.faults(with_a_cent_more(event, sorts[untried[0]]), sent), untried[0]
                if "split" in untried[0] and policy == "pool":
                    break  # its remainders follow what was paid
            else:
                assert audit.faults(event, sent) == []
        if len(tried) == count:
            break
    assert len(tried) >= (30 if policy in INVOICING else 8)


@pytest.mark.parametrize("is_credit", [False, True])
@pytest.mark.parametrize(
    "figure",
    ["net", "tax", "rounding_amount", "allowances", "charges", "withheld", "prepaid", "due"],
)
def test_a_total_that_does_not_add_up_is_named_without_any_input(figure, is_credit):
    offline, settled = history("market")
    event = next(e for e, _ in settled if "due" in e["invoice"] and ("refund" in e) == is_credit)
    audit = Audit(offline, knows_charges=False)
    assert "invoice." in " ".join(audit.faults(with_a_cent_more(event, ("invoice", figure))))


def test_credits_that_pass_a_line_are_named_without_any_input():
    offline, common = Offline(CONFIG), {"account": "a", "currency": "EUR", "policy": "each"}
    lines = [{"id": "a", "amount": "5"}, {"id": "b", "amount": "20"}]
    credit = common | {"id": "r", "refund_of": "c", "lines": [{"id": "b", "quantity": "-0.5"}]}
    invoice, event = offline.send(common | {"id": "c", "lines": lines}, credit)[0]
    event["invoice"]["lines"][0]["id"] = "a"
    audit = Audit(offline)
    assert audit.faults(invoice) == []
    assert audit.faults(event) == ["the credits pass their invoice in its 'line a'"]


def test_a_stored_invoice_that_lacks_a_credit_is_named():
    offline, settled = history("each")
    audit = Audit(offline)
    for event, sent in settled:
        if "refund" not in event:
            audit.faults(event, sent)
    said = " ".join(audit.differences_in_charges())
    assert "what is left of 'net' is" in said
    assert "the exact amount left is" in said


@pytest.mark.parametrize(
    ("config", "unread"),
    [("strict = false", "discount"), ("", "deposit"), ("strict = true", "deposit")],
)
def test_an_event_that_settled_with_a_figure_unread_is_wrong(config, unread):
    offline, line = Offline(config), {"quantity": "2", "unit_price": "5"}
    sent = {"id": "i", "currency": "EUR", "policy": "invoice", "lines": [line]}
    event = offline.one(sent)
    (fault,) = Audit(offline).faults(event, sent | {"lines": [line | {unread: "1.50"}]})
    assert fault.startswith(f"its input should have been rejected (lines.0.{unread}")
