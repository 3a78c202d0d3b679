import decimal
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfcent import round_amount
from halfcent.money.amounts import is_plain, parse_amount, plain
from tests.support import model
from tests.support.model_rounding import rounded

increments = st.sampled_from(["0.01", "0.05", "0.25", "1", "5", "10", "0.003", "0.10", "1E-40"])
wide_amounts = st.builds("{}E-{}".format, st.integers(1 - 10**30, 10**30 - 1), st.integers(0, 40))
near_ties = st.builds("{}E-3".format, st.integers(-4000, 4000).map(lambda n: n * 5))
amounts = wide_amounts | near_ties
SYMMETRIC = [mode for mode in model.MODES if not mode.endswith(("ceiling", "floor"))]


@pytest.mark.parametrize("mode", model.MODES)
@given(amounts, increments)
def test_every_mode_agrees_with_the_model_and_gives_a_multiple(mode, amount, increment):
    result = round_amount(amount, increment, mode)
    assert Fraction(result) == rounded(amount, increment, mode)
    assert (Fraction(result) / Fraction(increment)).denominator == 1
    assert result or not result.is_signed()


@given(amounts, increments, st.sampled_from(SYMMETRIC))
def test_a_refund_mirrors_its_charge_under_a_symmetric_mode(amount, increment, mode):
    refund = Decimal(amount).copy_negate()
    assert (
        round_amount(refund, increment, mode) == round_amount(amount, increment, mode).copy_negate()
    )


@pytest.mark.parametrize(
    ("first", "increment", "away", "even"),
    [("0.045", "0.01", "49995500.00", "49995400.00"), ("2.5", "1", "50025000", "50020000")],
)
def test_the_reference_series_sum_as_published(first, increment, away, even):
    series = [Decimal(first) + n for n in range(10_000)]
    assert str(sum(round_amount(a, increment, "away_from_zero") for a in series)) == away
    assert str(sum(round_amount(a, increment, "to_even") for a in series)) == even


def test_the_callers_decimal_context_has_no_effect_and_is_not_touched():
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_FLOOR, capitals=0) as context:
        context.clear_flags()
        context.traps[decimal.Inexact] = True
        assert str(round_amount("1e26")) == "1" + "0" * 26 + ".00"
        assert str(round_amount("-123456.785", "0.05", "half_odd")) == "-123456.80"
        assert not any(context.flags.values())


def test_the_longest_amount_keeps_every_digit():
    amount = "9" * 30 + ".004" + "9" * 37
    assert str(round_amount(amount)) == "9" * 30 + ".00"
    assert plain(parse_amount(amount)) == amount


@pytest.mark.parametrize("arguments", [(1.005,), ("1", 0.01), (True,), (None,)])
def test_a_float_is_refused(arguments):
    with pytest.raises(TypeError, match="Decimal, str or int"):
        round_amount(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("1", "0.01", "half_up"), "half_away_from_zero.*half_ceiling"),
        (("1", "0.01", "half_down"), "half_toward_zero.*half_floor"),
        (("1", "0.01", "nearest"), "use one of: half_away_from_zero"),
        (("1", "0"), "above zero"),
        ((Decimal("NaN"),), "not a decimal number"),
        (("1e" + "9" * 5000,), "out of range"),
        (("1.005", "0.01", "exact"), "not a multiple"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        round_amount(*arguments)


@given(st.text("0019.-+e ", max_size=8))
def test_text_that_passes_for_plain_is_its_own_plain_form(text):
    assert not is_plain(text) or plain(parse_amount(text)) == text


def test_importing_the_library_loads_no_kafka_client():
    code = "import sys, halfcent; print({'faust', 'kafka', 'aiokafka'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
