"""`halfcent.settle` and `halfcent.Processor`."""

import json
import pickle
import random
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from decimal import ROUND_DOWN, Decimal, localcontext

import pytest

import halfcent
from tests.state.test_format_2 import BATCHES, CONFIG
from tests.support.offline import Offline
from tests.support.samples import transaction

EVENT = {"id": "1", "amount": "3.545", "currency": "USD"}
FEE = EVENT | {"account": "a", "amount": "0.004"}
STATELESS = ("id_conflict", "needs_state")


def outcome(settle, event):
    try:
        return settle(event)
    except halfcent.Rejected as rejected:
        return {"code": rejected.code, "message": rejected.message}


def as_the_library_gives(event):
    if event and "code" in event:
        return {"code": event["code"], "message": event["message"]}
    return event and {
        name: value for name, value in event.items() if name not in ("source", "booked_on")
    }


def test_a_processor_gives_the_workers_events_and_report_under_every_kind_of_policy():
    config, worker = tomllib.loads(CONFIG), Offline(CONFIG)
    processor, quoted = halfcent.Processor(config), 0
    for text in (text for batch in BATCHES for text in batch["inputs"]):
        expected = as_the_library_gives(worker.one(text.encode()))
        assert as_the_library_gives(outcome(processor.settle, text)) == expected
        quote = as_the_library_gives(outcome(lambda event: halfcent.settle(event, config), text))
        if (
            expected
            and expected.get("code") not in STATELESS
            and quote.get("code") not in STATELESS
        ):
            assert quote == expected
            quoted += 1
    assert processor.report() == worker.report
    assert quoted > 20


@pytest.mark.parametrize(
    "event",
    [EVENT, json.dumps(EVENT), json.dumps(EVENT).encode(), EVENT | {"amount": Decimal("3.545")}],
)
def test_an_event_is_a_dict_text_or_bytes(event):
    with localcontext(prec=2, rounding=ROUND_DOWN):
        assert halfcent.settle(event)["settled_amount"] == "3.55"


@pytest.mark.parametrize(
    ("event", "code"),
    [
        (EVENT | {"amount": 3.545}, "invalid_amount"),
        (
            EVENT | {"policy": "invoice", "lines": [{"quantity": 1, "unit_price": 0.1}]},
            "invalid_amount",
        ),
        (
            EVENT | {"policy": "refundable", "refund_of": "c", "amount": float("nan")},
            "invalid_amount",
        ),
        (EVENT | {"metadata": object()}, "malformed_record"),
        (EVENT | {"metadata": "x" * 300_000}, "too_large"),
        ("\ud800", "malformed_record"),
        (EVENT | {"policy": "carry_forward", "account": "a"}, "needs_state"),
        (EVENT | {"policy": "refundable", "account": "a", "refund_of": "c"}, "needs_state"),
    ],
)
def test_a_refusal_has_a_code_and_survives_a_pickle(event, code):
    with pytest.raises(halfcent.Rejected) as raised:
        halfcent.settle(event)
    assert pickle.loads(pickle.dumps(raised.value)).code == code


def with_metadata(text):
    return json.dumps(FEE | {"metadata": "@"}).replace('"@"', text)


@pytest.mark.parametrize(
    ("event", "headers", "opening"),
    [
        (with_metadata("-" + "9" * 5000), None, "metadata: Python cannot hold it"),
        (with_metadata('{"n": [%s]}' % ("9" * 5000)), None, "metadata: Python cannot hold it"),
        (with_metadata("[" * 900 + "]" * 900), None, "metadata: it is nested"),
        (with_metadata('"\\ud800"'), None, "record: "),
        (FEE | {"metadata": 10**5000}, None, "record: it cannot be written as JSON"),
        (FEE, [("a", "b")], "headers: they are a list"),
        (FEE, {b"a": b"b"}, "headers: a name is of type bytes"),
        (FEE, {"a": 1}, "headers: 'a' is of type int"),
        (FEE, {"a": "\ud800"}, "headers: 'a' has a lone surrogate"),
        (FEE, {"\ud800": "a"}, "headers: '\\ud800' has a lone surrogate"),
    ],
    ids=range(10),
)
def test_an_event_that_is_not_returned_is_rejected_and_leaves_no_trace(event, headers, opening):
    processor = halfcent.Processor({"default_policy": "carry_forward"})
    for settle in (halfcent.settle, processor.settle):
        with pytest.raises(halfcent.Rejected) as raised:
            settle(event, headers=headers)
        assert raised.value.message.startswith(opening)
    assert processor.settle(FEE)["settled_amount"] == "0.00"
    assert processor.report()["counts"] == {"settled": 1, "rejected": 1, "duplicates": 0}


@pytest.mark.parametrize("text", ["9" * 4300, "1e999", "[" * 60 + "]" * 60], ids=range(3))
def test_odd_metadata_that_python_can_hold_is_returned(text):
    headers = {"none": None, "array": bytearray(b"\xff")}
    for settle in (halfcent.settle, halfcent.Processor().settle):
        assert settle(with_metadata(text), headers=headers)["metadata"] == json.loads(text)


def test_a_quote_leaves_no_trace_for_the_next_in_any_thread():
    def quote(number):
        policy = ("refundable", "half_even")[number % 2]
        event = transaction("same", f"{number // 4}.004", account="a", policy=policy)
        return halfcent.settle(event)["settled_amount"]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(quote, range(2000))) == [f"{n // 4}.00" for n in range(2000)]


def test_a_float_is_welcome_in_metadata():
    assert halfcent.settle(EVENT | {"metadata": {"score": 0.5}})["metadata"] == {"score": 0.5}


def test_with_no_config_neither_the_directory_nor_the_environment_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HALFCENT_DEFAULT_POLICY", "floor")
    (path := tmp_path / "halfcent.toml").write_text('default_policy = "half_even"')
    assert [halfcent.settle(EVENT, c)["policy"] for c in (None, path)] == [
        "half_away_from_zero",
        "half_even",
    ]
    path.write_text('default_policy = "ceiling"')
    assert halfcent.settle(EVENT, "halfcent.toml")["policy"] == "ceiling"
    with pytest.raises(halfcent.ConfigError, match="did you mean 'default_policy'"):
        halfcent.settle(EVENT, {"default_polcy": "floor"})


def test_a_skipped_record_gives_none_and_an_id_may_be_in_a_header():
    config = {"input": {"only": {"type": "paid"}, "id_header": "key"}}
    assert halfcent.settle(EVENT, config) is None
    assert halfcent.settle(EVENT | {"type": "paid"}, config, headers={"key": "k"})["id"] == "k"


def test_threads_may_share_a_processor():
    processor = halfcent.Processor({"default_policy": "carry_forward"})
    events = [transaction(n % 1000, "0.001", account="a") for n in range(2000)]
    random.Random(1).shuffle(events)
    with ThreadPoolExecutor(8) as pool:
        settled = list(filter(None, pool.map(processor.settle, events)))
    assert (len(settled), sum(Decimal(event["settled_amount"]) for event in settled)) == (1000, 1)
    assert processor.report()["applied"][0]["settled_total"] == "1.00"


def test_no_kafka_client_is_loaded():
    code = (
        f"import sys, halfcent; halfcent.settle({EVENT}); halfcent.Processor().settle({EVENT});"
        "print([name for name in sys.modules if 'kafka' in name or 'faust' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
