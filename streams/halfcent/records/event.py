"""The settled event. docs/events.md describes it."""

from datetime import UTC, datetime, timedelta

import msgspec
from msgspec import Raw, Struct

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def written_time(time: datetime | int) -> str:
    """Takes a time in UTC, or milliseconds since 1970.

    >>> written_time(1_800_000_000_000), written_time(1_800_000_000_250)
    ('2027-01-15T08:00:00Z', '2027-01-15T08:00:00.250Z')
    """
    time = EPOCH + timedelta(milliseconds=time) if isinstance(time, int) else time
    text = time.isoformat(timespec="milliseconds" if time.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def written_second(time_ms: int) -> str:
    return written_time(time_ms - time_ms % 1000)


class ConversionDetail(Struct, gc=False):
    unrounded: str
    rates: dict[str, str]


class LineDetail(Struct, gc=False):
    id: str | None
    net: str
    tax: str


class TaxDetail(Struct, gc=False, omit_defaults=True):
    category: str | None
    rate: str | None
    """None for a tax that the sender states as an amount."""
    net: str
    tax: str
    name: str | None = None
    withheld: bool = False


class ConvertedDetail(Struct, gc=False):
    net: str
    tax: str
    taxes: list[TaxDetail]


class InvoiceDetail(Struct, gc=False, omit_defaults=True):
    lines: list[LineDetail]
    taxes: list[TaxDetail]
    net: str
    tax: str
    rounding_amount: str
    # An invoice that has only plain lines leaves these out.
    allowances: str | None = None
    charges: str | None = None
    withheld: str | None = None
    prepaid: str | None = None
    due: str | None = None
    converted: ConvertedDetail | None = None


class PartDetail(Struct, gc=False, omit_defaults=True):
    party: str
    amount: str
    refunded_by: str | None = None


class RefundDetail(Struct, gc=False, omit_defaults=True):
    of: str
    refunded: str
    remaining: str
    difference: str | None = None
    """The part of its drift that is there because a shadow charge's customer paid another sum."""


class SettledEvent(Struct, gc=False, omit_defaults=True):
    id: str
    account: str | None
    amount: str
    currency: str
    settled_amount: str
    settled_currency: str
    settled_minor_units: int | None
    drift: str
    policy: str
    policy_version: str
    source: str
    metadata: Raw
    booked_on: str | None = None
    """Releases before 0.3 did not write it."""
    late: bool = False
    shadow: bool = False
    time: str | None = None
    """The transaction's own, if it stated one. Releases before 0.4 did not write it."""
    conversion: ConversionDetail | None = None
    invoice: InvoiceDetail | None = None
    split: list[PartDetail] | None = None
    refund: RefundDetail | None = None
    charged: str | None = None
    deviation: str | None = None
    void_of: str | None = None
    reason: str | None = None

    @property
    def key(self) -> bytes:
        """That of its transaction."""
        return (
            self.account or (self.refund.of if self.refund else self.void_of or self.id)
        ).encode()


decode_event = msgspec.json.Decoder(SettledEvent).decode


class _Source(Struct, gc=False):
    source: str


_decode_source = msgspec.json.Decoder(_Source).decode


def source_of(value: bytes | None) -> str:
    """Give a settled event's source. It is empty for any other record."""
    try:
        return _decode_source(value or b"").source
    except (msgspec.DecodeError, ValueError, RecursionError):
        return ""
