import pytest

from tests.audit.test_booking import App

RULE = 'rules = [{ when = { "metadata.shop" = "last" }, policy = "floor" }]'


@pytest.mark.parametrize(
    ("fields", "settled", "by_first_value"),
    [
        ('"amount":"9.005","amount":"1.005"', "1.01", "9.01"),
        ('"amount":"1.005","metadata":{"shop":"first","shop":"last"}', "1.00", "1.01"),
        ('"amount":"1.005","metadata":{"shop":"last"},"metadata":{}', "1.01", "1.00"),
        ('"policy":"invoice","lines":[{"amount":"9.005","amount":"1.005"}]', "1.01", "9.01"),
    ],
)
def test_a_key_that_is_given_twice_has_its_last_value(fields, settled, by_first_value):
    app = App(RULE).send(value=f'{{"id":"t","currency":"EUR",{fields}}}'.encode())
    assert app.findings() == []
    app.tamper(settled_amount=by_first_value)
    (finding,) = app.findings("wrong")
    assert finding.startswith(f"settled_amount is '{by_first_value}' and should be '{settled}'")
