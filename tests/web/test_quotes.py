"""`POST /api/quote`, and the ration that keeps it from holding up settling."""

import asyncio
import gzip
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace

import pytest

from halfcent.library.quotes import Quoter
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.web import ration
from tests.support.samples import BAD_RECORDS, encoded, transaction
from tests.support.served import serving


def quote(served, event, headers=None):
    answer = served.ask("/api/quote", event, headers)
    return answer.status, json.loads(answer.body)


def test_the_event_has_no_source_and_keeps_its_metadata_byte_for_byte():
    metadata = b'{"source":"", "n": 1.10, "n": 1e999,  "s": "\\u00e9,\\"source\\":\\"\\""}'
    event = b'{"id": "1", "amount": %s.545, "currency": "USD", "metadata": %s}'
    with serving() as served:
        body = served.ask("/api/quote", event % (b"9" * 25, metadata)).body
    assert metadata in body
    assert "source" not in json.loads(body)
    assert json.loads(body)["settled_minor_units"] == int("9" * 25 + "55")


def test_a_refusal_has_the_dead_letters_code_and_no_registry_is_asked():
    with serving('schema_registry_url = "http://127.0.0.1:9"') as served:
        for value, code in BAD_RECORDS:
            status, refusal = quote(served, value or b"")
            is_carry = isinstance(value, dict) and value.get("policy") == "carry_forward"
            assert refusal["code"] == ("needs_state" if is_carry else code)
            assert status == (413 if code == "too_large" else 422)
        assert "send plain JSON" in quote(served, b"\0\0\0\0\x07\x02a")[1]["message"]


def test_the_limit_on_the_body_is_exact_and_holds_where_no_length_is_given():
    largest = encoded(transaction()).ljust(RECORD_BYTES_MAX)
    with serving() as served:
        bodies = (largest, largest + b" ", iter([largest, b" "]))
        assert [quote(served, body)[0] for body in bodies] == [200, 413, 413]


def test_only_the_headers_that_the_mapping_names_are_read():
    config = '[input]\nid_header = "Event-Id"\naccount_header = "tenant"\namount = "total"'
    headers = {"event-id": "e1", "Tenant": "zoë".encode(), "halfcent.unmapped": "true"}
    with serving(config) as served:
        _, event = quote(served, transaction(total="1.005"), headers)
        assert (event["id"], event["account"], event["settled_amount"]) == ("e1", "zoë", "1.01")
        assert quote(served, transaction(total="1"), {"event-id": b"\xff"})[0] == 422


def test_a_slow_quote_holds_up_no_probe_and_those_behind_it_are_turned_away(monkeypatch):
    begun, may_end, real = threading.Event(), threading.Event(), Quoter.quote

    def slowly(*arguments):
        begun.set()
        assert may_end.wait(30)
        return real(*arguments)

    monkeypatch.setattr(Quoter, "quote", slowly)
    with serving() as served, ThreadPoolExecutor() as pool:
        slow = pool.submit(quote, served, transaction())
        assert begun.wait(30)
        assert served.ask("/livez").status == 200
        for limit, value in (("WAITING_MAX", 1), ("WAIT_SECONDS_MAX", 0.01)):
            with monkeypatch.context() as patch:
                patch.setattr(ration, limit, value)
                assert quote(served, transaction())[0] == 429
        may_end.set()
        assert (slow.result()[0], quote(served, transaction())[0]) == (200, 200)


def test_jobs_that_each_take_a_second_get_one_turn_in_ten_seconds(monkeypatch):
    clock = SimpleNamespace(now=100.0, thread_time=count().__next__, monotonic=lambda: clock.now)

    async def sleep(seconds):
        clock.now += seconds

    async def turns():
        rationed = ration.Ration()
        return [await rationed.run(clock.monotonic) for _ in range(4)]

    monkeypatch.setattr(ration, "time", clock)
    monkeypatch.setattr(asyncio, "sleep", sleep)
    assert asyncio.run(turns()) == pytest.approx([100, 109, 119, 129], abs=0.01)


def test_a_compressed_body_is_measured_inflated_and_a_broken_one_is_refused():
    event, zipped = encoded(transaction()), {"Content-Encoding": "gzip"}
    bodies = (gzip.compress(event), gzip.compress(event.ljust(2 * RECORD_BYTES_MAX)), event)
    with serving() as served:
        assert [quote(served, body, zipped)[0] for body in bodies] == [200, 413, 422]
