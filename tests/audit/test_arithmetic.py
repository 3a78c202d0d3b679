from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from halfcent.audit.arithmetic import divide, units, written
from tests.support import model
from tests.support.model_rounding import rounded


@given(st.integers(-999, 999), st.integers(1, 12), st.sampled_from(model.MODES))
def test_the_audits_division_agrees_with_the_model(numerator, denominator, mode):
    exact = Fraction(numerator, denominator)
    wanted = rounded(exact, 1, mode), exact.denominator == 2
    assert divide(numerator, denominator, mode) == wanted


@given(st.integers(-(10**70), 10**70))
def test_an_amount_survives_being_written(amount):
    assert units(written(amount)) == amount
