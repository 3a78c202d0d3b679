"""What producers publish: transactions, repeats, conflicts and bad records, by any route."""

from collections import deque
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from kafka.partitioner import murmur2

from halfcent.replay.sending import as_replayed
from tests.simulation.config import HOUSE, MANY_POLICIES
from tests.support import model_calendar as calendar
from tests.support.billing_samples import billed, extra_fields, fields_read, totals_of, with_digit
from tests.support.model_calendar import DAY_MS, YEAR_MS
from tests.support.model_rounding import number, written
from tests.support.refund_samples import Shop, is_remembered
from tests.support.samples import BAD_RECORDS, encoded, mixed

# Those that no configuration can read.
_UNREADABLE = [
    (encoded(value), code)
    for value, code in BAD_RECORDS
    if code in ("empty_record", "malformed_record", "too_large", "invalid_amount")
]
_REFUSED = [{"policy": "no_such"}, {"currency": "DOGE"}, {"currency": "USD", "policy": "eu_euro"}]
_BAD_TIMES = [None, "2027-01-15T12:00:00", "1971-01-01", 1_800_000_000_000]
_BILLED_SHARE = 0.1
_SHOP_SHARE = 0.1


class Sent(NamedTuple):
    """What the oracle is told of a published record."""

    source: str
    at_ms: int
    """When it was really published, whatever its timestamp says."""
    timestamp_ms: int
    """That of the record, or for a replay that of the record which was first published."""
    fields: dict | None
    unreadable_as: str | None
    value: bytes | None
    headers: list


@lru_cache(10_000)
def home_of(key, partitions):
    return (murmur2(key.encode()) & 0x7FFFFFFF) % partitions


class Traffic:
    def __init__(self, chance, cluster):
        self.count = 0
        self.wild_until_ms = 0
        """Until then, records bear any timestamp."""
        self.cluster = cluster
        """The app that reads the input now."""
        self._chance = chance
        self._plan, self._clock = cluster.plan, cluster.clock
        self._padding = "x" * self._plan.padding_bytes
        self._recent = deque()
        self._shop = Shop(chance, self._plan.accounts)

    @property
    def _topics(self):
        return self.cluster.config.settings.topics

    def flow(self):
        """An activity that publishes at the plan's rate, in bursts, until it is closed."""
        usual = self._plan.events / self._plan.beats / 2
        while True:
            for _ in range(round(self._chance.expovariate(1 / usual))):
                self._publish_any()
            yield self._clock.beats(0, 1)

    def fresh(self, **fields):
        chance, plan = self._chance, self._plan
        is_billed = not fields and chance.random() < _BILLED_SHARE
        made = (billed if is_billed else mixed)(chance, f"tx-{self.count}", plan.accounts)
        if chance.random() < 0.9:
            # From the same names, so that one worker's account is another's customer.
            made["customer"] = f"acct-{chance.randrange(plan.accounts)}"
        if chance.random() < 0.1:
            if is_billed:
                del made["policy"]  # so the default decides which of its fields are read
            else:
                made["policy"] = HOUSE
        if plan.states_charged and not is_billed and chance.random() < 0.5:
            cents = round(number(made["amount"]) * 100) + chance.choice([0, 0, 0, 1, -2])
            made["charged"] = written(cents, 2)
        if "lines" in fields_read(made) and chance.random() < 0.3:
            made |= self._own_total(made)
        if self._padding:
            made["metadata"] = self._padding
        return made | fields

    def publish(self, fields, partition=None):
        """A repeat gets a time of its own, which makes it no less a repeat."""
        if self._plan.states_time:
            fields = {"created": self._stated_time()} | fields
        key = fields.get(self.cluster.config.account_field) or fields.get("refund_of", fields["id"])
        if partition is None and self._chance.random() >= self._plan.astray_share:
            partition = home_of(key, len(self.cluster.numbers))
        self._append(self._topics.input, partition, key.encode(), encoded(fields), fields)

    def replay(self, sent, letter):
        (key, value, headers), error = as_replayed(letter)
        first_ms = sent.timestamp_ms if error["timestamp"].isdecimal() else None
        record = key, value, sent.fields, None, headers, first_ms
        self._append(self._topics.input, int(error["partition"]), *record)

    def publish_stray(self):
        value = encoded(self.fresh())
        self._append(self._topics.forward, None, None, value, None, "malformed_record")

    def use_every_policy(self):
        """Fill one partition's totals of one currency, and its list of rejections."""
        payer = {"account": "tariffs", "customer": "tariffs", "currency": "GBP", "metadata": None}
        for policy in [*MANY_POLICIES, *["no_such"] * 20]:
            self.publish(self.fresh(policy=policy, **payer))

    def _own_total(self, invoice):
        """Its total, which may excuse an unread figure, or else a figure that is near it."""
        chance = self._chance
        if not (totals := totals_of(invoice)):
            return {}
        name = chance.choice(["amount", "charged"] if self._plan.states_charged else ["amount"])
        figure = totals[name] + chance.choice([0, 0, 0, 1])
        return {name: written(int(figure * 1000), 3)} | chance.choice([{}, {"shipping": "4.90"}])

    def _publish_any(self):
        chance, plan, recent = self._chance, self._plan, self._recent
        # Some repeats come after their window has ended.
        while recent and recent[0][0] < self._clock.now_ms - plan.window_seconds * 1500:
            recent.popleft()
        if chance.random() < plan.bad_share:
            if chance.random() < 0.5:
                value, code = chance.choice(_UNREADABLE)
                return self._append(self._topics.input, None, None, value, None, code)
            fields = self.fresh(**chance.choice(_REFUSED))
            if plan.states_time and chance.random() < 0.5:
                fields = self.fresh(policy="floor", created=chance.choice(_BAD_TIMES))
        elif recent and chance.random() < plan.repeat_share:
            fields = recent[-1 if chance.random() < 0.1 else chance.randrange(len(recent))][1]
            return self.publish(self._varied(fields))
        elif chance.random() < _SHOP_SHARE:
            fields, _ = self._shop.next(f"tx-{self.count}")  # astray, it may overtake its charge
        else:
            fields = self.fresh()
        recent.append((self._clock.now_ms, fields))
        self.publish(fields)

    def _stated_time(self):
        """Mostly a moment ago. Some are at a day's very edge, also one on which clocks change."""
        chance, zone = self._chance, self.cluster.config.time_zone
        time_ms = self._clock.now_ms - self._clock.beats(0, 1)
        if chance.random() < 0.1:
            time_ms += chance.choice([-500, -45, -6, -1, -1, 1, 35]) * DAY_MS
        elif chance.random() < 0.05:
            changes = calendar.summer_of(zone, 1970 + time_ms // YEAR_MS)
            day = calendar.day_of(zone, chance.choice([time_ms, *changes]))
            midnight_ms = calendar.midnight_ms(zone, day + timedelta(chance.randrange(2)))
            time_ms = midnight_ms - chance.randrange(2)
        form = chance.randrange(10)
        if form == 0:
            return time_ms // 1000
        if form == 1:
            return calendar.day_of(zone, time_ms).isoformat()
        offset = timezone(timedelta(minutes=chance.choice([0, 120, -570])))
        return datetime.fromtimestamp(time_ms / 1000, offset).isoformat(timespec="milliseconds")

    def _varied(self, fields):
        kind = self._chance.randrange(20)
        if is_remembered(fields) and kind in (2, 3):
            if "refund_of" not in fields:
                return fields | {"amount": "7"}
            kept = {name: fields[name] for name in fields if name not in ("lines", "refund_all")}
            return kept | {"amount": "-0.02"}
        if is_remembered(fields) and kind < 2 and "." not in fields.get("amount", ""):
            return fields
        if 4 <= kind < 12 and (extras := extra_fields(fields)):
            return with_digit(fields, self._chance.choice(extras), "01"[kind % 2])
        if kind < 2 and "amount" not in fields:
            return fields | {"amount": "1"}  # which an invoice's policy does not read
        if kind == 0:
            return fields | {"amount": fields["amount"] + "0"}  # still the same transaction
        if kind == 1:
            return fields | {"amount": fields["amount"] + "1"}
        if kind == 2:
            return fields | {"currency": "EUR", "policy": "floor"}
        if kind == 3:
            return self.fresh(id=fields["id"])  # mostly of another account, and so no repeat
        return fields

    def _append(
        self, topic, partition, key, value, fields, unreadable_as=None, headers=None, first_ms=None
    ):
        chance, log, now_ms = self._chance, self.cluster.log, self._clock.now_ms
        place = (
            topic,
            chance.randrange(log.facts(topic).partitions) if partition is None else partition,
        )
        if chance.random() < 0.01:
            log.skip(place, chance.randint(1, 3))  # a producer's markers and aborted records
        timestamp_ms = now_ms
        if now_ms < self.wild_until_ms:
            days = chance.choice([-500, -3, 1, 5000])
            timestamp_ms = chance.choice([-1, 0, now_ms + days * DAY_MS, now_ms + days * DAY_MS])
        if headers is None:
            headers = [("trace", b"%d" % self.count)] if chance.random() < 0.1 else []
        offset = log.append(place, timestamp_ms, key, value, headers).offset
        self.count += 1
        source = f"{topic}/{place[1]}/{offset}"
        first_ms = timestamp_ms if first_ms is None else first_ms
        sent = Sent(source, now_ms, first_ms, fields, unreadable_as, value, headers)
        self.cluster.oracle.on_publish(place, offset, sent)
