"""The demo's settings and its made-up events."""

import random
import threading
import time
from collections.abc import Callable
from decimal import Decimal
from itertools import count

import msgspec

from halfcent.cli.output import say
from halfcent.client.publish import Publisher, publisher
from halfcent.clock import now_ms
from halfcent.errors import HalfcentError
from halfcent.policies.terms import Rule
from halfcent.reports.totals import Json
from halfcent.settings.model import Settings
from halfcent.worker.app import WorkerApp

_SERIES_LENGTH = 10_000
_SERIES_SPAN_MS = 20 * 60 * 1000
_FEED_TICK_SECONDS = 0.1
_FEED_EVENTS_PER_TICK = 5
# A worker warns of a rule whose field none of its first events has.
_CARD_SALE = {"tender": "card", "product": "goods"}
_MISTAKES = (("1,234.56", "USD"), ("9.99", "EURO"), ("1.5", "XAU"))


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


def start_traffic(app: WorkerApp) -> None:
    threading.Thread(target=_feed, args=[app], daemon=True).start()


def _feed(app: WorkerApp) -> None:
    try:
        with publisher(app.settings) as sink:
            publish_series(sink)
            while app.problem:
                time.sleep(0.1)
            say(
                f"\n  Dashboard: {app.web_server_thread.url}\n\n"
                "  10,000 half cents are in: half_away_from_zero drifts +50.00, half_even -50.00.\n"
                f"  A mixed feed follows. Try: halfcent tail --broker {app.settings.broker}\n"
                "  Ctrl-C stops the demo and deletes its data.\n"
            )
            publish_mixed_feed(sink, lambda: app.should_stop)
    except HalfcentError as error:
        if not app.should_stop:
            say(f"halfcent: the sample traffic stopped: {error}")


def publish_series(sink: Publisher) -> None:
    """Publish 0.045, 1.045 and so on, dated over the last minutes so that the chart has a past."""
    start_ms = now_ms() - _SERIES_SPAN_MS
    for number in range(_SERIES_LENGTH):
        event = {"id": f"series-{number}", "amount": f"{number}.045", "currency": "USD"}
        event_ms = start_ms + number * _SERIES_SPAN_MS // _SERIES_LENGTH
        _publish(sink, {**event, "account": "series", "metadata": _CARD_SALE}, event_ms)


def publish_mixed_feed(sink: Publisher, should_stop: Callable[[], bool]) -> None:
    chance = random.Random(0)
    for number in count():
        event = _sample(chance, f"tx-{number}")
        _publish(sink, event)
        if number % 97 == 0:
            _publish(sink, event)  # a producer's retry
        if number % 499 == 20:
            amount, currency = chance.choice(_MISTAKES)
            _publish(sink, {"id": f"typo-{number}", "amount": amount, "currency": currency})
        if number % _FEED_EVENTS_PER_TICK == 0:
            time.sleep(_FEED_TICK_SECONDS)
            if should_stop():
                return


def _publish(sink: Publisher, event: Json, timestamp_ms: int | None = None) -> None:
    key = event.get("account") or event["id"]
    sink.send([key.encode()], [msgspec.json.encode(event)], timestamp_ms)


def _line(chance: random.Random) -> Json:
    price, rate = Decimal(chance.randrange(50, 5000)).scaleb(-2), chance.choice(["5", "20", "20"])
    return {"quantity": str(chance.randint(1, 5)), "unit_price": price, "tax_rate": rate}


def _whole_invoice(chance: random.Random) -> Json:
    """Its first line is discounted, it has shipping, and a part of it is already paid."""
    lines = [_line(chance) for _ in range(chance.randint(1, 3))]
    lines[0]["allowances"] = [{"percent": "10"}]
    shipping = {"amount": "4.90", "taxes": [{"rate": "20"}]}
    return {"lines": lines, "charges": [shipping], "prepaid": "5.00"}


def _sample(chance: random.Random, identifier: str) -> Json:
    account = f"acct-{chance.randrange(40)}"
    cents = f"{chance.randrange(200)}.{chance.randrange(100):02d}"
    payment: Json = {"id": identifier, "amount": cents, "currency": "USD", "account": account}
    invoice: Json = {"id": identifier, "currency": "USD", "account": account, "policy": "invoice"}
    kind = chance.randrange(16)
    if kind > 14:
        return invoice | _whole_invoice(chance)
    if kind > 13:
        fee = {"party": "processor", "weight": "0", "percent": "2.9", "fixed": "0.30"}
        parties = [fee, {"party": "seller", "weight": "1"}]
        return payment | {"amount": Decimal(cents) + 1, "policy": "split", "split": parties}
    if kind > 11:
        return invoice | {"lines": [_line(chance) for _ in range(chance.randint(2, 6))]}
    if kind > 10:
        parties = [{"party": "seller", "weight": "97.1"}, {"party": "platform", "weight": "2.9"}]
        return payment | {"policy": "split", "split": parties}
    if kind > 9:
        rate = {"pair": "EUR/USD", "rate": f"1.08{chance.randrange(100):02d}"}
        return payment | {"policy": "market_rate", "fx": rate}
    if kind < 2:
        return payment | {"currency": "CHF", "metadata": {"tender": "cash"}}
    if kind < 3:
        return payment | {"currency": chance.choice(["DEM", "FRF"])}
    if kind < 5:
        usage = f"0.{chance.randrange(20_000):06d}"
        return payment | {"amount": usage, "metadata": {"product": "metered"}}
    return payment | {"amount": cents + chance.choice("0255557")}
