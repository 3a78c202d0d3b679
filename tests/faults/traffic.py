"""Seeded traffic, and a check of all that came of it against the model."""

import json
import threading
from collections import Counter, deque

from kafka.partitioner import murmur2

from tests.support import billing_samples, refund_samples
from tests.support.app import error_of
from tests.support.billing_samples import billed, fields_read, with_digit
from tests.support.model import Model
from tests.support.samples import encoded, mixed
from tests.support.waiting import wait_until

COMPARE = ["half_away_from_zero", "half_even", "carry_forward", "invoice_line_tax", "market_rate"]
POLICIES = billing_samples.POLICIES | refund_samples.POLICIES
PARTITIONS = 6
_TICK_SECONDS = 1  # on a cluster, each small request costs as much as a large one


class Traffic:
    """Mixed policies, billing and refunds, with repeats, conflicts, bad records and strays."""

    def __init__(self, app, chance):
        self._app = app
        self._chance = chance
        self._producer = app.producer(
            message_timeout_ms=600_000, queue_buffering_max_messages=0, linger_ms=100
        )
        self._recent = deque(maxlen=20_000)
        self._shop = refund_samples.Shop(chance, accounts=200)
        self._recent_of_shop = deque(maxlen=2000)
        self._delivery_errors = []
        self.sent = 0
        self.partitions = PARTITIONS
        self.partitions_used = set()
        self.counts = Counter(settled=0, rejected=0, duplicates=0)
        self._unsettled = {}
        self._respelt = {}
        self._unrejected = Counter()
        self._model = Model()
        self._model.configure(COMPARE, policies=POLICIES, strict=False)
        self._settled = app.consumer(f"{app.topic}.settled", 2000)[0]
        self._rejected = app.consumer(f"{app.topic}.rejected", 2000)[0]

    def send(self, count):
        chance = self._chance
        for _ in range(count):
            self.sent += 1
            kind, partition = chance.random(), chance.randrange(self.partitions)
            if kind < 0.03 and self._recent:
                value, _ = chance.choice(self._recent)  # by any route
                if fields := fields_read(value):
                    value = with_digit(value, chance.choice(fields), "0")
                    self._note_respelling(value)
                self.counts["duplicates"] += 1
            elif kind < 0.04 and self._recent:
                first, partition = chance.choice(self._recent)  # behind the first, so it loses
                if fields := fields_read(first):
                    value = with_digit(first, chance.choice(fields), "1")
                else:
                    value = first | {"amount": f"{self.sent}.123"}
                self._expect_rejection(value, self._model.refusal(value) or "id_conflict")
            elif kind < 0.05:
                value = self._expect_rejection(b"broken %d" % self.sent, "malformed_record")
            elif kind < 0.15:
                value = self._charge_or_refund()
                partition = _home_of(value)  # so that no refund overtakes its charge
            else:
                make = billed if chance.random() < 0.1 else mixed
                value = make(chance, f"tx-{self.sent}", accounts=2000)
                if chance.random() < 0.8:
                    partition = _home_of(value)
                if code := self._model.refusal(value):
                    self._expect_rejection(value, code)
                else:
                    self._unsettled[value["id"]] = encoded(value)
                    self._recent.append((value, partition))
                    self.counts["settled"] += 1
            self._producer.produce(
                self._app.topic, encoded(value), partition=partition, on_delivery=self._delivered
            )
        self._producer.poll(0)

    def spread_over(self, partitions):
        """Send strays to the partitions that the input has gained too. Homes stay as they were."""
        topic = self._app.topic

        def is_known():
            return len(self._producer.list_topics(topic, 30).topics[topic].partitions) == partitions

        wait_until(is_known, "the producer to learn of the new partitions")
        self.partitions = partitions

    def flow_during(self, action, per_second):
        done = threading.Event()

        def flow():
            while not done.wait(_TICK_SECONDS):
                self.send(int(per_second * _TICK_SECONDS))

        thread = threading.Thread(target=flow)
        thread.start()
        try:
            action()
        finally:
            done.set()
            thread.join()

    def check(self, worker):
        """Each transaction once and right, each dead letter once, and the tables exact."""
        assert self._producer.flush(600) == 0
        assert not self._delivery_errors

        def all_seen():
            self._read_outputs()
            return not self._unsettled and not self._unrejected.total()

        wait_until(all_seen, "every transaction's outcome", 300)
        report = worker.accounted_for(self.sent, 300)
        self._read_outputs()
        assert Counter(report["counts"]) == self.counts + Counter(
            warnings=self._model.warnings.total()
        )
        self._model.assert_equals(report)

    def close(self):
        self._settled.close()
        self._rejected.close()

    def _charge_or_refund(self):
        if self._recent_of_shop and self._chance.random() < 0.1:
            self.counts["duplicates"] += 1
            return self._chance.choice(self._recent_of_shop)
        value, code = self._shop.next(f"tx-{self.sent}")
        if code:
            return self._expect_rejection(value, code)
        self._unsettled[value["id"]] = encoded(value)
        self._recent_of_shop.append(value)
        self.counts["settled"] += 1
        return value

    def _note_respelling(self, value):
        """A repeat may overtake its original, and an event gives the rate as it was written."""
        if "fx" in value:
            self._respelt[value["id"], str(value["fx"]["rate"])] = encoded(value)

    def _expect_rejection(self, value, code):
        self._unrejected[encoded(value), code] += 1
        self.counts["rejected"] += 1
        return value

    def _delivered(self, error, message):
        if error:
            self._delivery_errors.append(error)
        self.partitions_used.add(message.partition())

    def _read_outputs(self):
        for message in _drain(self._settled):
            event = json.loads(message.value())
            assert event["id"] in self._unsettled, f"settled twice: {event}"
            cause = self._unsettled.pop(event["id"])
            for rate in event.get("conversion", {}).get("rates", {}).values():
                cause = self._respelt.get((event["id"], rate), cause)
            cause = json.loads(cause)
            found, wanted = self._model.check(cause, event)
            assert found == wanted, event
        for message in _drain(self._rejected):
            letter = message.value(), error_of(message)["code"]
            assert self._unrejected[letter], f"rejected twice, or wrongly: {letter}"
            self._unrejected[letter] -= 1


def _home_of(transaction):
    key = (transaction.get("account") or transaction.get("refund_of", transaction["id"])).encode()
    return (murmur2(key) & 0x7FFFFFFF) % PARTITIONS


def _drain(consumer):
    while messages := consumer.consume(20_000, 0.1):
        yield from (message for message in messages if not message.error())
