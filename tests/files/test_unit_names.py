"""Amounts whose name gives a unit that nobody has asked for."""

import json

import pytest

from halfcent.errors import HalfcentError
from tests.files.reading import amounts


def table(name, figures):
    return "\n".join([name, *figures])


def json_lines(name, figures):
    return "\n".join(json.dumps({name: figure}) for figure in figures)


@pytest.fixture(params=[table, json_lines])
def read(request):
    def read(name, *figures, **options):
        options = {"currency": "USD", "columns": {"amount": name}, **options}
        return amounts(request.param(name, figures), **options)

    return read


@pytest.mark.parametrize(
    "name", ["amount_cents", "amountInCents", "AMOUNTCENTS", "Total (pence)", "amount_minor"]
)
def test_whole_numbers_named_as_minor_units_stop_until_the_unit_is_given(read, name):
    with pytest.raises(HalfcentError, match=r'--minor-units.*amount_format = "decimal"'):
        read(name, "1250", "3")
    assert read(name, "1250", minor_units=True) == ["12.50"]
    assert read(name, "1250", config='[input]\namount_format = "decimal"') == ["1250"]


def test_micros_stop_even_in_a_currency_with_no_decimals(read):
    with pytest.raises(HalfcentError, match="amount_scale = 6"):
        read("cost_micros", "1250000", currency="JPY")


@pytest.mark.parametrize(
    ("name", "currency"), [("amount_cents", "JPY"), ("recent", "USD"), ("Dollars and cents", "USD")]
)
def test_a_name_that_changes_nothing_is_passed_over(read, name, currency):
    assert read(name, "1250", currency=currency) == ["1250"]


def test_a_fraction_under_such_a_name_does_not_make_the_others_major_units(read):
    with pytest.raises(HalfcentError, match="--minor-units"):
        read("cents", "12.5", "1999")


def test_a_column_is_known_by_its_name_however_it_is_mapped():
    for columns in ({"amount": "#2"}, {"debit": "out_cents", "credit": "in_cents"}):
        with pytest.raises(HalfcentError, match="--minor-units"):
            amounts("out_cents,in_cents\n0,5", currency="USD", columns=columns)
