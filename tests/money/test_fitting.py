from decimal import Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfcent import round_amount, split_amount
from halfcent.money.fitting import fit, take_fairly
from tests.support.model import MODES

AMOUNTS = st.decimals(-(10**12), 10**12, places=4)
INCREMENTS = st.sampled_from(["0.01", "0.05", "1", "0.001"])


@pytest.mark.parametrize(
    ("amount", "weights", "increment", "parts"),
    [
        ("99.99", [75, 25], "0.01", "74.99 25.00"),
        ("99.99", [1, 1], "0.01", "50.00 49.99"),
        ("0.05", [0, 7, 3], "0.01", "0.00 0.04 0.01"),
        ("-10.00", ["0.6667", "0.3333"], "0.01", "-6.67 -3.33"),
        ("1.15", [1, 1, 1], "0.05", "0.40 0.40 0.35"),
        ("-0.001", [1, 0], "0.01", "0.00 0.00"),
        ("1e26", [1, 1, 1], "1", " ".join(["3" * 25 + "4", "3" * 26, "3" * 26])),
    ],
)
def test_an_amount_is_split_by_the_largest_remainder(amount, weights, increment, parts):
    with localcontext(prec=3):
        assert " ".join(map(str, split_amount(amount, weights, increment))) == parts


@pytest.mark.parametrize(
    ("weights", "error"),
    [
        ([0.5, 0.5], TypeError),
        ("12", TypeError),
        ([], ValueError),
        ([0], ValueError),
        ([2, -1], ValueError),
    ],
)
def test_weights_are_exact_and_some_are_above_zero(weights, error):
    with pytest.raises(error):
        split_amount("1", weights)


@given(st.lists(AMOUNTS, min_size=1, max_size=12), INCREMENTS, st.sampled_from(MODES))
def test_fitted_parts_add_up_stay_beside_their_exact_values_and_mirror(parts, increment, mode):
    total, step = round_amount(sum(parts), increment, mode), Decimal(increment)
    fitted = fit(parts, total, step)
    assert sum(fitted) == total
    assert all(abs(a - b) < step and not a % step for a, b in zip(fitted, parts, strict=True))
    assert fit([-part for part in parts], -total, step) == [-part for part in fitted]


@given(AMOUNTS, st.lists(st.integers(0, 99), min_size=1, max_size=9).filter(any), INCREMENTS)
def test_no_party_is_a_whole_increment_from_its_share(amount, weights, increment):
    parts, total = split_amount(amount, weights, increment), round_amount(amount, increment)
    assert sum(parts) == total
    for part, weight in zip(parts, weights, strict=True):
        assert abs(Fraction(part) - Fraction(total) * weight / sum(weights)) < Fraction(increment)


@given(
    st.lists(st.integers(-40, 300), min_size=1, max_size=6).filter(lambda parts: sum(parts) > 0),
    st.lists(st.integers(0, 60), max_size=20),
)
def test_what_is_taken_fairly_stays_within_each_part_and_near_its_share(totals, amounts):
    totals = lefts = list(map(Decimal, totals))
    for wanted in [*amounts, sum(totals)]:
        amount = min(Decimal(wanted), sum(lefts))
        taken = take_fairly(amount, totals, lefts, Decimal(1))
        assert sum(taken) == amount
        mirrored = take_fairly(-amount, [-n for n in totals], [-n for n in lefts], Decimal(1))
        assert mirrored == [-part for part in taken]
        assert all(min(n, 0) <= part <= max(n, 0) for n, part in zip(lefts, taken, strict=True))
        lefts = [left - part for left, part in zip(lefts, taken, strict=True)]
        shares = [total * sum(lefts) / sum(totals) for total in totals]
        furthest = max(abs(left - share) for left, share in zip(lefts, shares, strict=True))
        assert furthest < 2 + sum(total < 0 for total in totals)
    assert not any(lefts)
