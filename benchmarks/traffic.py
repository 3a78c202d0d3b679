"""The kinds of traffic that contenders get."""

import io
import json
import random
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

import fastavro

from benchmarks.peers.currencies import DECIMALS

DUPLICATE_EVERY = 100
CARRIED_EVERY = 4
AVRO_SCHEMA = {
    "type": "record",
    "name": "Payment",
    "fields": [
        {"name": "id", "type": "string"},
        {"name": "account", "type": "string"},
        {
            "name": "amount",
            "type": {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 3},
        },
        {"name": "currency", "type": "string"},
    ],
}

_TIDY_ACCOUNTS = 10_000
_BAD_EVERY = 1000
_CURRENCIES = list(DECIMALS)
_FRAME = b"\0" + (1).to_bytes(4)  # the first schema of a registry
_PARSED_SCHEMA = fastavro.parse_schema(AVRO_SCHEMA)
_TWO_TAXES = {"taxes": [{"name": "GST", "rate": 5}, {"name": "PST", "rate": 7}]}
# The tax of some lines, what it adds up to in percent, their count, and how many have a discount.
_TAXED_LINES = (({"tax_rate": 20}, 20, 4, 2), ({"tax_rate": 5}, 5, 3, 1), (_TWO_TAXES, 12, 2, 0))
_SHIPPING, _SHIPPING_MILLS = {"amount": "4.90", "tax_rate": 20}, 5880
_TAXED_MILLS_MAX = 550_000
_GOODS = ("Copy paper", "Ballpoint pens", "Ring binder", "Ground coffee", "Desk lamp", "Green tea")


class Event(NamedTuple):
    id: str
    account: str
    mills: int
    currency: str = "USD"
    channel: str = "web"
    """The rule of `payments` sends those from "pos" to half_even."""
    is_bad: bool = False

    @property
    def amount(self) -> str:
        whole, rest = divmod(abs(self.mills), 1000)
        return "n/a" if self.is_bad else f"{'-' * (self.mills < 0)}{whole}.{rest:03}"

    @property
    def members(self) -> str:
        return (
            f'"id":"{self.id}","account":"{self.account}","amount":"{self.amount}",'
            f'"currency":"{self.currency}"'
        )

    def minor_units(self, to_even: bool) -> int:
        unit = 10 ** (3 - DECIMALS[self.currency])
        whole, rest = divmod(abs(self.mills), unit)
        whole += 2 * rest > unit or (2 * rest == unit and (not to_even or whole % 2 == 1))
        return -whole if self.mills < 0 else whole


class Record(NamedTuple):
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]] | None = None


@dataclass(frozen=True, eq=False)
class Traffic:
    name: str
    draw: Callable[[int, random.Random], Event]
    write: Callable[[Event], Record]
    settings: Mapping[str, str] = field(default_factory=dict)
    """The variables that halfcent needs for it."""

    def events(self, count: int) -> Iterator[Event]:
        """One in a hundred is the very one before it."""
        chance = random.Random(1)
        for number in range(count):
            if number % DUPLICATE_EVERY != DUPLICATE_EVERY - 1:
                event = self.draw(number, chance)
            yield event


def _tidy(number: int, chance: random.Random) -> Event:
    account = f"acct-{chance.randrange(_TIDY_ACCOUNTS):05}"
    return Event(f"tx-{number:09}", account, chance.randrange(-50_000, 1_000_000))


def _payment(number: int, chance: random.Random) -> Event:
    return Event(
        str(uuid.UUID(int=chance.getrandbits(128), version=4)),
        f"acct-{chance.randrange(1_000_000):07}",
        chance.randrange(-50_000, 1_000_000),
        chance.choice(_CURRENCIES),
        chance.choice(("web", "app", "pos")),
        number % _BAD_EVERY == _BAD_EVERY // 2,
    )


def _row(number: int, chance: random.Random) -> Event:
    return _payment(number, chance)._replace(id=str(number), channel="web")


def _carried(number: int, chance: random.Random, every: int = CARRIED_EVERY) -> Event:
    """Every fourth is the one event of its account. Those accounts come in no order."""
    event = _tidy(number, chance)
    own = f"own-{number * 2_654_435_761 % 2**32}"
    return event if number % every else event._replace(account=own)


def _invoice(number: int, chance: random.Random) -> Event:
    return _tidy(number, chance)._replace(mills=chance.randrange(_TAXED_MILLS_MAX, 1_000_000))


def _write_plain(event: Event) -> Record:
    policy = ',"policy":"carry_forward"' * event.account.startswith("own-")
    return Record(event.account.encode(), f"{{{event.members}{policy}}}".encode())


def _write_payment(event: Event) -> Record:
    trace = event.id.replace("-", "")
    metadata = (
        f'{{"channel":"{event.channel}","order":"ord-{trace[:12]}","merchant":{{"name":'
        '"Corner Shop Limited","country":"GB","mcc":5411},"card":{"brand":"visa","last4":"4242"},'
        '"description":"Groceries and household goods"}'
    )
    value = f'{{{event.members},"metadata":{metadata}}}'
    parent = f"00-{trace}-{trace[16:]}-01".encode()
    return Record(event.account.encode(), value.encode(), [("traceparent", parent)])


def _write_payment_of_a_merchant(event: Event) -> Record:
    """There are 1,000 merchants, and each is paid in one currency."""
    record, name = _write_payment(event), f"Corner Shop {event.currency} {event.account[-2:]}"
    return record._replace(value=record.value.replace(b"Corner Shop Limited", name.encode()))


def _write_change(event: Event) -> Record:
    row = event.members.replace(f'"{event.id}"', event.id, 1)
    value = (
        f'{{"before":null,"after":{{{row},"created_at":1800000000000000}},"source":{{"version":'
        '"3.0.0.Final","connector":"postgresql","name":"billing","ts_ms":1800000000000,"snapshot":'
        f'"false","db":"billing","schema":"public","table":"payments","txId":{event.id},'
        f'"lsn":{event.id},"xmin":null}},"op":"c","ts_ms":1800000000001,"transaction":null}}'
    )
    return Record(f'{{"id":{event.id}}}'.encode(), value.encode())


def _write_avro(event: Event) -> Record:
    body = io.BytesIO()
    members = event._asdict() | {"amount": Decimal(event.amount)}
    fastavro.schemaless_writer(body, _PARSED_SCHEMA, members)
    return Record(event.account.encode(), _FRAME + body.getvalue())


def _taxed_lines(chance: random.Random) -> tuple[list[dict], int]:
    """Give nine lines, and their gross in mills."""
    lines, mills = [], 0
    for tax, percent, count, discounted in _TAXED_LINES:
        cents = 0
        for position in range(count):
            quantity, price = chance.randint(1, 5), chance.randrange(20, 1000)
            line = dict(tax)
            if position == count - 1:  # it makes the tax whole cents, though no line's own is
                quantity, price = 1, chance.randrange(100, 1000, 100) - cents % 100
            elif position < discounted:
                price -= price % 10
                cents -= quantity * price // 10
                line["allowances"] = [{"percent": 10}]
            cents += quantity * price
            goods = f"{chance.choice(_GOODS)}, pack of {chance.randint(2, 500)}"
            labels = {"sku": f"SKU-{chance.randrange(100_000):05}", "description": goods}
            unit_price = f"{price // 100}.{price % 100:02}"
            lines.append(labels | {"quantity": quantity, "unit_price": unit_price} | line)
        mills += cents * (100 + percent) // 10
    chance.shuffle(lines)
    return lines, mills


def _write_invoice(event: Event) -> Record:
    """Its lines, shipping and tax come to the event's amount. The last line bears no tax."""
    lines, mills = _taxed_lines(random.Random(event.id))
    rest = event._replace(mills=event.mills - mills - _SHIPPING_MILLS)
    lines.append({"description": "Metered service", "amount": rest.amount})
    invoice = {"policy": "invoice", "lines": lines, "charges": [_SHIPPING]}
    members = json.dumps(invoice, separators=(",", ":")).removeprefix("{")
    return Record(event.account.encode(), f"{{{event.members},{members}".encode())


def _write_invoice_with_bare_discounts(event: Event) -> Record:
    key, value, _ = _write_invoice(event)
    return Record(key, value.replace(b'"allowances":[{"percent":10}]', b'"discount":10'))


_RULES = [{"when": {"metadata.channel": "pos"}, "policy": "half_even"}]
_ROW_PATHS = {name: f"after.{name}" for name in ("id", "account", "amount", "currency")}

TIDY = Traffic("tidy", _tidy, _write_plain)
UNKEYED = replace(TIDY, name="unkeyed", write=lambda e: _write_plain(e)._replace(key=None))
CARRIED = Traffic("carried", _carried, _write_plain)
ALL_CARRIED = Traffic("all-carried", lambda n, chance: _carried(n, chance, 1), _write_plain)
PAYMENTS = Traffic("payments", _payment, _write_payment, {"HALFCENT_RULES": json.dumps(_RULES)})
OF_MERCHANTS = replace(PAYMENTS, write=_write_payment_of_a_merchant)
DEBEZIUM = Traffic("debezium", _row, _write_change, {"HALFCENT_INPUT": json.dumps(_ROW_PATHS)})
AVRO = Traffic("avro", _tidy, _write_avro)
INVOICES = Traffic("invoices", _invoice, _write_invoice)
MAPPED_INVOICES = Traffic(
    "mapped-invoices",
    _invoice,
    _write_invoice_with_bare_discounts,
    {"HALFCENT_INPUT": json.dumps({"line_discount_percent": "discount"})},
)
