import decimal
import random
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfcent.money.euro import RATES
from halfcent.policies.built_in import BUILT_IN
from halfcent.policies.explanation import explain
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import Rule, Terms
from halfcent.records.transaction import Transaction
from tests.support import model, reference
from tests.support.model_rounding import rounded
from tests.support.offline import Offline
from tests.support.samples import half_cent_series, mixed, totals, transaction

# One euro, as the regulations publish it. Written out again, to catch a slip in either copy.
PUBLISHED_RATES = (
    "ATS 13.7603 BEF 40.3399 BGN 1.95583 CYP 0.585274 DEM 1.95583 EEK 15.6466 ESP 166.386 "
    "FIM 5.94573 FRF 6.55957 GRD 340.750 HRK 7.53450 IEP 0.787564 ITL 1936.27 LTL 3.45280 "
    "LUF 40.3399 LVL 0.702804 MTL 0.429300 NLG 2.20371 PTE 200.482 SIT 239.640 SKK 30.1260"
)


def test_every_reference_figure_holds_even_when_the_host_lowers_the_precision():
    with decimal.localcontext(prec=2):
        offline = Offline(reference.CONFIG)
        events, errors = offline.send(*reference.RECORDS)
        report = offline.report
    assert ([event["settled_amount"] for event in events], errors) == (reference.SETTLED, [])
    for event in events:
        unrounded = event.get("conversion", {}).get("unrounded", event["amount"])
        assert Fraction(event["settled_amount"]) == Fraction(unrounded) + Fraction(event["drift"])
    usd = [r for r in report["applied"] if (r["policy"], r["currency"]) == ("half_even", "USD")]
    assert usd[0]["unrounded_total"] == "100000000000000000000000017.1000001"


def test_all_fixed_rates_convert_in_both_directions():
    words = PUBLISHED_RATES.split()
    rates = dict(zip(words[::2], words[1::2], strict=True))
    assert rates == RATES
    offline = Offline("".join(f'[policies.{code}]\nconvert_to = "{code}"\n' for code in rates))
    for code, rate in rates.items():
        unit = "1" if code in ("BEF", "ESP", "GRD", "ITL", "LUF", "PTE") else "0.01"
        inward = offline.one(transaction(f"{code}-in", "-98765.43", code, policy="eu_euro"))
        outward = offline.one(transaction(f"{code}-out", "98765.43", "EUR", policy=code))
        amount = Fraction("98765.43")
        assert Fraction(inward["settled_amount"]) == rounded(-amount / Fraction(rate), "0.01")
        assert Fraction(outward["settled_amount"]) == rounded(amount * Fraction(rate), unit)
        assert inward["conversion"]["rates"] == outward["conversion"]["rates"] == {code: rate}


def test_a_conversion_is_decided_on_the_exact_quotient_and_not_on_its_18_decimals():
    just_under_a_tie = "0.00977914" + "9" * 22  # 0.005 EUR is 0.00977915 DEM
    event = Offline().one(transaction("a", just_under_a_tie, "DEM", policy="eu_euro"))
    assert event["conversion"]["unrounded"] == "0.005000000000000000"
    assert (event["settled_amount"], event["settled_currency"]) == ("0.00", "EUR")


def test_an_amount_already_in_the_target_currency_is_only_rounded():
    assert "conversion" not in Offline().one(transaction(currency="EUR", policy="eu_euro"))


@pytest.mark.parametrize(
    ("amount", "currency", "policy", "settled", "minor_units"),
    [
        ("2000", "JPY", None, "2000", 2000),
        ("-0.07", "USD", None, "-0.07", -7),
        ("1.2345", "USD", "mills", "1.235", None),
        ("1.2301", "USD", "mills", "1.230", 123),
        ("1.2345", "XAU", "mills", "1.235", None),
        ("0.000000014", "btc", None, "0.00000001", 1),
        ("1.5", "ISK", None, "1.50", 150),
    ],
)
def test_minor_units_follow_the_currency(amount, currency, policy, settled, minor_units):
    offline = Offline('[currencies]\nBTC = 8\nISK = 2\n[policies.mills]\nincrement = "0.001"')
    event = offline.one(transaction("a", amount, currency, policy=policy))
    assert (event["settled_amount"], event["settled_minor_units"]) == (settled, minor_units)


@pytest.mark.parametrize("currency", ["XAU", "XDR", "XXX"])
def test_a_currency_with_no_minor_unit_is_rejected(currency):
    assert Offline().one(transaction(currency=currency))["code"] == "no_minor_unit"


def test_carry_forward_ends_the_drift_of_the_half_cent_series():
    offline = Offline('default_policy = "carry_forward"')
    offline.send(*half_cent_series(account="one"))
    assert totals(offline.report, "applied") == {"carry_forward": "49995450.00"}
    assert totals(offline.report) == {
        "half_away_from_zero": "49995500.00",
        "half_even": "49995400.00",
    }


@given(
    st.lists(
        st.tuples(st.sampled_from("ab"), st.integers(-3000, 3000), st.booleans()), max_size=25
    ),
    st.sampled_from(model.MODES),
    st.sampled_from(["0.01", "0.05", "1"]),
)
def test_a_carried_account_always_sums_to_its_total_rounded_once(steps, mode, increment):
    config = f'[policies.p]\nmode = "{mode}"\nincrement = "{increment}"\ncarry = true'
    offline = Offline(config)
    exact, settled = dict.fromkeys("ab", 0), dict.fromkeys("ab", 0)
    for number, (account, mills, restarts) in enumerate(steps):
        if restarts:
            offline.restart(config)
        event = offline.one(transaction(number, f"{mills}E-3", account=account, policy="p"))
        exact[account] += Fraction(mills, 1000)
        settled[account] += Fraction(event["settled_amount"])
        assert settled[account] == rounded(exact[account], increment, mode)


def test_a_carry_keeps_its_order_whether_its_policy_is_named_or_the_default():
    policies = [None, "carry_forward", None, "carry_forward"]
    events, _ = Offline('default_policy = "carry_forward"').send(
        *(transaction(n, "0.004", account="a", policy=p) for n, p in enumerate(policies))
    )
    assert [event["settled_amount"] for event in events] == ["0.00", "0.01", "0.00", "0.01"]


@pytest.mark.parametrize("batch_size", [1, 7, 1500])
def test_mixed_traffic_equals_the_model_however_it_is_batched(batch_size):
    compare = ["half_even", "carry_forward", "eu_euro", "cash", "floor", "half_odd"]
    offline, oracle, chance = (
        Offline(f"compare = {compare}"),
        model.Model(compare),
        random.Random(1),
    )
    traffic = [mixed(chance, str(number), accounts=5) for number in range(1500)]
    for start in range(0, len(traffic), batch_size):
        batch = traffic[start : start + batch_size]
        events, _ = offline.send(*batch)
        assert [Fraction(e["settled_amount"]) for e in events] == list(map(oracle.settle, batch))
    oracle.assert_equals(offline.report)


def test_a_compared_policy_leaves_out_what_it_cannot_settle_and_differs_only_on_the_rest():
    offline = Offline('compare = ["exact", "carry_forward", "eu_euro", "floor"]')
    events, errors = offline.send(transaction(1, "1.005", account="a"), transaction(2, "1.00"))
    assert (len(events), errors) == (2, [])
    rows = {r["policy"]: (r["count"], r["difference"]) for r in offline.report["compared"]}
    assert rows == {"exact": (1, "0.00"), "carry_forward": (1, "0.00"), "floor": (2, "-0.01")}


@pytest.mark.parametrize(
    ("fields", "policy"),
    [
        ({"currency": "chf", "metadata": {"tender": "cash"}, "policy": "bankers"}, "half_even"),
        ({"currency": "chf", "metadata": {"tender": "cash"}, "account": 7}, "cash"),
        ({"currency": "CHF", "metadata": ["tender"], "account": 7}, "floor"),
        ({"metadata": {"shop": {"open": True}}}, "ceiling"),
        ({"metadata": {"shop": {"open": 1}}}, "truncate"),
    ],
)
def test_the_event_outranks_the_first_matching_rule_which_outranks_the_default(fields, policy):
    offline = Offline("""
        default_policy = "truncate"
        rules = [
            { when = { currency = ["CHF", "sek"], "metadata.tender" = "cash" }, policy = "cash" },
            { when = { account = [7, "eight"] }, policy = "floor" },
            { when = { "metadata.shop.open" = true }, policy = "ceiling" },
        ]
    """)
    assert offline.one(transaction(**fields))["policy"] == policy


def test_a_version_depends_on_the_definition_alone_and_never_changes():
    assert BUILT_IN["half_even"].version == "84d4f15e"
    assert Policy(mode="bankers").normalised("p").version == "84d4f15e"
    spellings = {Policy(increment=text).normalised("p").version for text in ("0.050", "5e-2")}
    assert len(spellings) == 1
    assert len({policy.version for policy in BUILT_IN.values()}) == len(set(BUILT_IN.values()))


def test_a_changed_definition_starts_new_rows_and_a_new_carry_and_keeps_the_old():
    config = 'default_policy = "p"\n[policies.p]\ncarry = true\nincrement = "{}"'
    offline = Offline(config.format("1"))
    first = offline.one(transaction(1, "0.40", account="a"))
    offline.restart(config.format("0.5"))
    second = offline.one(transaction(2, "0.20", account="a"))
    offline.restart(config.format("1"))
    third = offline.one(transaction(3, "0.10", account="a"))
    assert [e["settled_amount"] for e in (first, second, third)] == ["0.00", "0.00", "1.00"]
    assert sorted(row["count"] for row in offline.report["applied"]) == [1, 2]
    stored = {p["policy_version"]: p["definition"] for p in offline.totals.policies()}
    assert stored[second["policy_version"]].increment == "0.5"


def test_an_explanation_names_the_first_rule_that_matches():
    rules = [Rule(when={"account": names}, policy="floor") for names in ("a", ["a", "b"])]
    rulebook = Rulebook(Terms(rules=rules))

    def chooser(**fields):
        event = Transaction(id="t", amount="1", currency="USD", **fields)
        return explain(rulebook, event, "0", "the event")[0][1].partition("chosen by ")[2]

    assert [chooser(account=name) for name in "abc"] == [
        "a rule, rules[0]",
        "a rule, rules[1]",
        "default_policy",
    ]
    assert chooser(account="a", policy="ceiling") == "the event"
