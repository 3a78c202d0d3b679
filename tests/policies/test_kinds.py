"""What every kind of policy must bring. A failure here says what a new kind still lacks."""

import json
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from halfcent.audit.reading.terms import TermsHistory
from halfcent.audit.recompute.case import Remembered
from halfcent.audit.recompute.kinds import RECOMPUTE
from halfcent.audit.recompute.recount import Recount
from halfcent.decoding.decoder import Decoder
from halfcent.policies.kind import Kind
from halfcent.policies.kinds.registry import KINDS
from halfcent.policies.plan import Plan
from halfcent.policies.policy import Policy
from halfcent.policies.step import Rounding
from halfcent.records.event import SettledEvent
from halfcent.records.extras import Extras, Part
from halfcent.records.transaction import Transaction
from halfcent.state.window import fingerprints
from tests.support.offline import Offline, settings_of
from tests.support.samples import encoded, transaction

ROOT = Path(__file__).parents[2]

EXAMPLES = {
    # By switch: a policy's settings, an event's further fields, and what 3.545 USD settles at.
    "carry": ("carry = true", {}, "3.55"),
    "convert_to": ('convert_to = "EUR"', {"currency": "DEM"}, "1.81"),
    "lines": (
        'lines = "each"',
        {"amount": "3.55", "lines": [{"amount": "3.545", "tax_rate": "10"}]},
        "3.91",
    ),
    "split": ("split = true", {"split": [{"party": "a", "weight": "1"}]}, "3.55"),
    "fx": ("fx = true", {"fx": {"pair": "USD/EUR", "rate": "2"}}, "7.09"),
    "refundable_days": ("refundable_days = 1", {}, "3.55"),
}

each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.switch())


def subclasses(base):
    return [found for child in base.__subclasses__() for found in (child, *subclasses(child))]


def example_of(kind):
    """Gives a configuration whose policy `trial` is of the kind, an event, and its result."""
    assert kind.switch() in EXAMPLES, f"add {kind.switch()!r} to EXAMPLES in {Path(__file__).name}"
    settings, fields, settled_amount = EXAMPLES[kind.switch()]
    event = transaction("tx", "3.545", account="a", policy="trial") | fields
    return f'compare = ["trial", "half_even"]\n[policies.trial]\n{settings}', event, settled_amount


def test_every_kind_is_registered_and_no_two_share_a_setting():
    unlisted = [kind.__name__ for kind in subclasses(Kind) if kind not in KINDS]
    assert not unlisted, "add it at the end of KINDS, in policies/kinds/registry.py"
    names = [name for part in (Rounding, *KINDS) for name in part.__struct_fields__]
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    ("owner", "list_name"),
    [(part, "VERSIONED") for part in (Rounding, *KINDS)] + [(Transaction, "FINGERPRINT")],
)
def test_every_field_counts_toward_its_stored_identity_or_is_left_out_on_purpose(owner, list_name):
    listed = [name for names in vars(owner).get(list_name, ()) for name in names]
    assert sorted(listed) == sorted(owner.__struct_fields__), (
        f"name each field of {owner.__name__} once in its {list_name} = Listed(...): under "
        "unless_default if it can change an amount, or else under left_out"
    )


def test_a_transactions_fingerprint_follows_its_list():
    original = Transaction("id", "1", "USD")
    others = {"metadata": msgspec.Raw(b"1"), "extras": Extras({"x": 1}, ("x",)), "is_update": True}
    for name in Transaction.__struct_fields__:
        changed = replace(original, **{name: others.get(name, "2")})
        is_same = fingerprints([changed])[1] == fingerprints([original])[1]
        assert is_same == (name in Transaction.FINGERPRINT.left_out), name


def test_a_later_field_of_a_part_changes_only_the_fingerprints_that_use_it():
    class Before(Part):
        FIRST_FIELDS = 1
        weight: Decimal

    class After(Before):
        fee: Decimal | None = None

    parts = Before(Decimal(1)), After(Decimal("1.0")), After(Decimal(1), Decimal(2))
    before, unused, used = (Extras({"x": part}, ("x",)).content() for part in parts)
    assert before == unused != used


@each_kind
def test_a_kind_has_a_version_and_words_of_its_own(kind):
    policy = settings_of(example_of(kind)[0]).rulebook.policies["trial"]
    plain = Policy.of(policy.rounding)
    assert policy.kind(kind), "its first field is its switch, and the example must set that"
    assert policy.version != plain.version, f"list its settings in {kind.__name__}.VERSIONED"
    assert policy.describe() != plain.describe(), f"add a phrase in {kind.__name__}.describe"


@each_kind
def test_a_kind_leaves_the_versions_of_other_policies_alone(kind):
    assert not kind.VERSIONED.always or kind.switch() in ("carry", "convert_to"), (
        f"list the settings of {kind.__name__} under unless_default: `always` changes every version"
    )


def settled_under(*switches, fields_of, config=""):
    """Gives three events, and then a refund of the first if the policy takes one."""
    settings = "\n".join(EXAMPLES[switch][0] for switch in switches)
    offline, event = (
        Offline(f"{config}\n[policies.trial]\n{settings}"),
        transaction(account="a", policy="trial"),
    )
    for switch in fields_of:
        event |= EXAMPLES[switch][1]
    events = offline.send(*(event | {"id": name} for name in "abc"))[0]
    if "refundable_days" in switches:
        refund = {"id": "r", "account": "a", "policy": "trial", "refund_of": "a"}
        events += offline.send(refund)[0]
    return events


@pytest.mark.parametrize("pair", [(k.switch(), other) for k in KINDS for other in k.COMBINES_WITH])
def test_two_kinds_that_combine_each_keep_their_effect(pair):
    advice = "{} and {} do not work together; mend that, or take it out of COMBINES_WITH".format(
        *pair
    )
    assert set(pair) <= EXAMPLES.keys(), "COMBINES_WITH names switches, and each needs an example"
    events = settled_under(*pair, fields_of=pair)
    assert len(events) == 3 + ("refundable_days" in pair), advice
    assert all(abs(Decimal(event["drift"])) < Decimal("0.03") for event in events), advice
    for kept, dropped in (pair, pair[::-1]):
        if EXAMPLES[dropped][2] != "3.55":  # it changes the amount
            alone = settled_under(kept, fields_of=pair, config="strict = false")
            assert alone[0]["settled_amount"] != events[0]["settled_amount"], advice


@each_kind
def test_a_kind_settles_its_example_and_is_compared_as_it_is_applied(kind):
    config, event, settled_amount = example_of(kind)
    applied, compared = Offline(config), Offline(f"strict = false\n{config}")
    assert applied.one(event).get("settled_amount") == settled_amount
    compared.one(event | {"policy": "half_even"})
    (tally,) = (row for row in compared.report["compared"] if row["policy"] == "trial")
    assert tally["settled_total"] == settled_amount


@each_kind
def test_the_audit_recomputes_a_kind(kind):
    assert kind in RECOMPUTE, (
        f"the audit cannot check {kind.__name__}: add a function for it to RECOMPUTE, in "
        "audit/recompute/kinds.py, which works the event out in the audit's own integers"
    )
    config, sent, _ = example_of(kind)
    offline = Offline(config)
    event = msgspec.json.decode(json.dumps(offline.one(sent)), type=SettledEvent)
    eras = TermsHistory(offline.totals.terms(0), None)
    cause = Decoder(eras[0].rulebook).decode(encoded(sent), [])
    assert Recount(eras, Remembered()).check(event, eras[0], cause) == []
    assert Recount(eras, Remembered()).check(replace(event, settled_amount="9.99"), eras[0], cause)


@each_kind
def test_a_kinds_settings_are_documented(kind):
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    for name in kind.__struct_fields__:
        assert f"{name} = " in text, f"describe `{name} = ...` in docs/policies.md or billing.md"


def test_no_plan_inherits_a_shortcut():
    for plan in subclasses(Plan):
        parents = [base for base in plan.__mro__[1:] if getattr(base, "__final__", False)]
        assert not parents, (
            f"{plan.__name__} would inherit the shortcuts of {parents[0].__name__}; "
            "derive it from AmountPlan or Plan"
        )
