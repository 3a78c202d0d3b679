"""The demo's settings and its made-up transactions."""

import random
import time
from collections.abc import Callable
from decimal import Decimal
from itertools import count

from msgspec import Raw

from halfcent.client.publish import Publisher
from halfcent.clock import now_ms
from halfcent.policies.kinds.fx import Rate
from halfcent.policies.kinds.invoice.lines import Adjustment, Line, Tax
from halfcent.policies.kinds.split.parties import Party
from halfcent.policies.terms import Rule
from halfcent.records.extras import Extras
from halfcent.records.transaction import Transaction
from halfcent.settings.model import Settings

_SERIES_LENGTH = 10_000
_SERIES_SPAN_MS = 20 * 60 * 1000
_FEED_TICK_SECONDS = 0.1
_FEED_EVENTS_PER_TICK = 5
# A worker warns of a rule whose field none of its first events has.
_CARD_SALE = Raw(b'{"tender":"card","product":"goods"}')


def demo_settings(broker: str, web_port: int | None) -> Settings:
    return Settings(
        broker=broker,
        web_port=web_port,
        log_level="warning",
        compare=[
            "half_away_from_zero",
            "half_even",
            "carry_forward",
            "invoice",
            "invoice_line_tax",
        ],
        rules=[
            Rule(when={"currency": "CHF", "metadata.tender": "cash"}, policy="cash"),
            Rule(when={"currency": ["DEM", "FRF"]}, policy="eu_euro"),
            Rule(when={"metadata.product": "metered"}, policy="carry_forward"),
        ],
        drift_budgets={"USD": "75.00"},
    )


def publish_series(sink: Publisher) -> None:
    """Publish 0.045, 1.045 and so on, dated over the last minutes so that the chart has a past."""
    start_ms = now_ms() - _SERIES_SPAN_MS
    for number in range(_SERIES_LENGTH):
        amount = f"{number}.045"
        transaction = Transaction(f"series-{number}", amount, "USD", "series", None, _CARD_SALE)
        sink.publish(transaction, start_ms + number * _SERIES_SPAN_MS // _SERIES_LENGTH)


def publish_mixed_feed(sink: Publisher, should_stop: Callable[[], bool]) -> None:
    chance = random.Random(0)
    for number in count():
        transaction = _sample(chance, f"tx-{number}")
        sink.publish(transaction)
        if number % 97 == 0:
            sink.publish(transaction)  # a producer's retry
        if number % 499 == 20:
            sink.publish(Transaction(f"typo-{number}", *chance.choice(_MISTAKES)))
        if number % _FEED_EVENTS_PER_TICK == 0:
            time.sleep(_FEED_TICK_SECONDS)
            if should_stop():
                return


_MISTAKES = (("1,234.56", "USD"), ("9.99", "EURO"), ("1.5", "XAU"))


def _line(chance: random.Random) -> Line:
    price, rate = Decimal(chance.randrange(50, 5000)).scaleb(-2), chance.choice([5, 20, 20])
    return Line(quantity=Decimal(chance.randint(1, 5)), unit_price=price, tax_rate=Decimal(rate))


def _whole_invoice(chance: random.Random) -> Extras:
    """Its first line is discounted, it has shipping, and a part of it is already paid."""
    lines = [_line(chance) for _ in range(chance.randint(1, 3))]
    lines[0].allowances = [Adjustment(percent=Decimal(10))]
    shipping = Adjustment(amount=Decimal("4.90"), taxes=[Tax(Decimal(20))])
    fields: dict[str, object] = {"lines": lines, "charges": [shipping], "prepaid": Decimal("5.00")}
    return Extras(fields, tuple(fields))


def _sample(chance: random.Random, identifier: str) -> Transaction:
    account = f"acct-{chance.randrange(40)}"
    cents = f"{chance.randrange(200)}.{chance.randrange(100):02d}"
    kind = chance.randrange(16)
    if kind > 14:
        return Transaction(identifier, "", "USD", account, "invoice", extras=_whole_invoice(chance))
    if kind > 13:
        fee = Party("processor", Decimal(0), percent=Decimal("2.9"), fixed=Decimal("0.30"))
        extras = Extras({"split": [fee, Party("seller", Decimal(1))]})
        return Transaction(
            identifier, str(Decimal(cents) + 1), "USD", account, "split", extras=extras
        )
    if kind > 11:
        lines = [_line(chance) for _ in range(chance.randint(2, 6))]
        extras = Extras({"lines": lines}, ("lines",))
        return Transaction(identifier, "", "USD", account, "invoice", extras=extras)
    if kind > 10:
        parties = [Party("seller", Decimal("97.1")), Party("platform", Decimal("2.9"))]
        extras = Extras({"split": parties})
        return Transaction(identifier, cents, "USD", account, "split", extras=extras)
    if kind > 9:
        extras = Extras({"fx": Rate("EUR/USD", Decimal(f"1.08{chance.randrange(100):02d}"))})
        return Transaction(identifier, cents, "USD", account, "market_rate", extras=extras)
    if kind < 2:
        return Transaction(identifier, cents, "CHF", account, None, Raw(b'{"tender":"cash"}'))
    if kind < 3:
        return Transaction(identifier, cents, chance.choice(["DEM", "FRF"]), account)
    if kind < 5:
        usage = f"0.{chance.randrange(20_000):06d}"
        return Transaction(identifier, usage, "USD", account, None, Raw(b'{"product":"metered"}'))
    return Transaction(identifier, cents + chance.choice("0255557"), "USD", account)
