from decimal import Decimal

import pytest

import halfcent
from halfcent.errors import ConfigError

GOOD = {"id": "a", "account": "acme", "currency": "USD", "amount": Decimal("1.005")}


def returning(result):
    return {"adapter": lambda event, headers: result}


def test_the_function_gets_exact_numbers_and_the_headers():
    def adapt(event, headers):
        amount = event["tokens"] * event["price"]
        return GOOD | {"id": headers["id"].decode(), "amount": amount, "charged": "5.71"}

    event = b'{"tokens": 1500000, "price": 0.00000381}'
    settled = halfcent.settle(event, config={"adapter": adapt}, headers={"id": "u-1"})
    assert (settled["id"], settled["settled_amount"], settled["charged"]) == ("u-1", "5.72", "5.71")


@pytest.mark.parametrize("result", [None, []])
def test_nothing_is_a_skip(result):
    assert halfcent.settle({}, config=returning(result)) is None


@pytest.mark.parametrize(
    ("result", "code", "cause"),
    [
        (GOOD | {"amount": 1.005}, "invalid_amount", "amount: the adapter gave 1.005"),
        (GOOD | {"amount": Decimal("NaN")}, "invalid_amount", "not exact"),
        (GOOD | {"metadata": {"a": [0.5]}}, "invalid_amount", "metadata.a.0"),
        (GOOD | {"discount": "1"}, "invalid_field", "discount: a transaction has no such key"),
        (GOOD | {"lines": [{"amount": "1", "vat": "19"}]}, "invalid_field", "lines.0.vat"),
        (GOOD | {"metadata": {"a": object()}}, "invalid_field", "gave a object"),
        (GOOD | {"metadata": {"a": "x" * 2_000_000}}, "too_large", "too large"),
        (GOOD | {"id": "\ud800"}, "adapter_failed", "cannot be written"),
        ("text", "adapter_failed", "returned a str"),
        ([GOOD] * 1001, "adapter_failed", "up to 1000"),
        ([GOOD, GOOD | {"id": "b"}], "needs_state", "settle_all"),
    ],
    ids=range(11),
)
def test_a_result_that_is_no_transaction_is_rejected_with_its_cause(result, code, cause):
    with pytest.raises(halfcent.Rejected) as caught:
        halfcent.settle({}, config=returning(result))
    assert caught.value.code == code and cause in caught.value.message


@pytest.mark.parametrize(
    ("error", "code", "cause"),
    [
        (KeyError("total"), "adapter_failed", "KeyError: 'total' in test_adapters.py, line"),
        (SystemExit(1), "adapter_failed", "SystemExit"),
        (halfcent.Rejected("not ours"), "invalid_field", "not ours"),
    ],
)
def test_whatever_the_function_raises_is_a_rejection(error, code, cause):
    def adapt(event, headers):
        raise error

    with pytest.raises(halfcent.Rejected) as caught:
        halfcent.settle({}, config={"adapter": adapt})
    assert caught.value.code == code and cause in caught.value.message


def test_each_item_of_a_list_has_its_own_outcome():
    items = [GOOD, GOOD | {"id": "b", "currency": "BTC"}, GOOD, None, GOOD | {"id": "c"}]
    processor = halfcent.Processor(returning(items))
    with pytest.raises(halfcent.Rejected) as caught:
        processor.settle_all({})
    assert caught.value.code == "unknown_currency"
    assert [event["id"] for event in caught.value.settled] == ["a", "c"]


def test_the_module_is_found_beside_the_configuration(tmp_path):
    for name in ("1", "2"):
        (directory := tmp_path / name).mkdir()
        (directory / "beside.py").write_text(f"def adapt(e, h): return e | {{'amount': {name}}}")
        (config := directory / "halfcent.toml").write_text('adapter = "beside:adapt"')
        assert halfcent.settle(GOOD, config=config)["settled_amount"] == f"{name}.00"


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"adapter": "absent_module:adapt"}, "cannot be imported"),
        ({"adapter": "json:adapt"}, "has no function"),
        ({"adapter": "json"}, "MODULE:FUNCTION"),
        ({"adapter": "json:loads", "input": {"amount": "total"}}, "does not combine"),
    ],
)
def test_an_adapter_that_cannot_work_is_a_configuration_error(config, cause):
    with pytest.raises(ConfigError, match=cause):
        halfcent.settle(GOOD, config=config)


@pytest.mark.parametrize("link", [{}, {"refund_of": "b"}])
def test_a_quote_skips_a_cancellation(link):
    assert halfcent.settle({}, config=returning({"id": "a", "cancelled": True} | link)) is None
