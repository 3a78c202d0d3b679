"""The format of the drift table's rows. docs/architecture.md lists them."""

from decimal import Decimal

import msgspec
from msgspec import Struct, field

from halfcent.errors import StateError
from halfcent.policies.policy import Policy
from halfcent.policies.terms import Terms
from halfcent.state.tally import Tally

FORMAT = 1

PROGRESS = "progress"
REJECTIONS = "rejections"
TERMS = "terms"
TOTAL = "total"
MINUTE = "minute"
DAY = "day"
EARLIER = "earlier"

INPUT = "input"
FORWARD = "forward"

MINUTE_MS = 60_000
MINUTES_IN_DAY = 24 * 60
DAYS_KEPT = 400


class Progress(Struct, kw_only=True):
    """The last row of every commit: a reader that has it has all of that commit's rows."""

    format: int = FORMAT
    commit: int = 0
    partitions: int = 0
    topic_ids: dict[str, str] = field(default_factory=dict)
    # The next offset to read from INPUT and from FORWARD. Absent until the first read.
    offsets: dict[str, int] = field(default_factory=dict)
    settled_partition: int = 0
    terms_count: int = 0
    settled: int = 0
    duplicates: int = 0
    forwarded: int = 0
    expired: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    remembered_ids: int = 0
    remembered_since_ms: int | None = None


class StoredTerms(Struct, kw_only=True):
    """The terms that a partition settled under, from these offsets and this count onward."""

    offsets: dict[str, int]
    settled: int
    since_ms: int
    terms: Terms
    # Every policy, the built-in ones too, with its version: (version, definition) by name.
    versions: dict[str, tuple[str, Policy]]


class RejectionNote(Struct):
    at_ms: int
    source: str
    code: str
    message: str


class _Format(Struct):
    format: int


MinuteDrifts = list[tuple[str, str, Decimal]]
"""Scope, policy and drift."""

encode = msgspec.json.Encoder().encode
decode_tallies = msgspec.json.Decoder(list[Tally]).decode
decode_minute = msgspec.json.Decoder(MinuteDrifts).decode
decode_terms = msgspec.json.Decoder(StoredTerms).decode
decode_rejections = msgspec.json.Decoder(list[RejectionNote]).decode


def decode_progress(row: bytes) -> Progress:
    found = msgspec.json.decode(row, type=_Format).format
    if found > FORMAT:
        raise StateError(
            f"the stored state has format {found}, and this release reads up to {FORMAT}. "
            "Upgrade halfcent to the release that wrote it, or a later one."
        )
    return msgspec.json.decode(row, type=Progress)
