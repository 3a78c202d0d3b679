"""The format of the drift table's rows. docs/architecture.md lists them."""

from decimal import Decimal
from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from halfcent.errors import StateError
from halfcent.money.currencies import DECIMALS, RELEASED_DECIMALS
from halfcent.policies.edition import CURRENT_EDITION, V0_2, Edition
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import Terms
from halfcent.state.tally import PolicyDrift, Tally

FORMAT = CURRENT_EDITION.value

ROW_BYTES_MAX = 28 * 1024
"""No row but the terms is larger, so each fits any topic that a worker accepts."""

IDS, CARRY, DRIFT = TABLES = ("ids", "carry", "drift")

PROGRESS = "progress"
REJECTIONS = "rejections"
WARNINGS = "warnings"
TERMS = "terms"
TOTAL = "total"
MINUTE = "minute"
DAY = "day"
MONTH = "month"
EARLIER = "earlier"
START = "start"
SUCCESSOR = "successor"
INHERITED = "inherited"
CHECKPOINT = "checkpoint"
SUMS = "sums"

INPUT = "input"
FORWARD = "forward"

DAYS_KEPT = 400
OWNERS_KEPT = 16


class Counts(Struct, kw_only=True):
    """How far a partition had come at one commit."""

    commit: int = 0
    # When a commit last held an outcome or a forward.
    decided_ms: int = 0
    # When an event last settled. Formats 1 to 3 lack it.
    settled_ms: int = 0
    # The next offset to read from each source.
    offsets: dict[str, int] = field(default_factory=dict)
    settled: int = 0
    duplicates: int = 0
    skipped: int = 0
    forwarded: int = 0
    rejected: dict[str, int] = field(default_factory=dict)

    @property
    def settled_until_ms(self) -> int:
        """Give a time after which none of the counted events settled."""
        return self.settled_ms or (self.decided_ms if self.settled else 0)

    @property
    def decided(self) -> int:
        return (
            self.settled
            + self.duplicates
            + self.skipped
            + self.forwarded
            + sum(self.rejected.values())
        )


class Progress(Counts, kw_only=True):
    """The last row of every commit: a reader that has it has all of that commit's rows."""

    format: int = FORMAT
    partitions: int = 0
    # `NAME:ID` of the topic in each role, at the first commit.
    topic_ids: dict[str, str] = field(default_factory=dict)
    settled_partition: int = 0
    terms_count: int = 0
    expired: int = 0
    # Whether `only` has ever been set, so that reports have a count of what it skips.
    may_skip: bool = False
    # By days: the numbers of the first row that lists charges to expire, and of the next.
    due: dict[str, tuple[int, int]] = field(default_factory=dict)
    remembered_ids: int = 0
    remembered_since_ms: int | None = None
    # Until then, the window lacks ids that its count pushed out before their time.
    cut_short_until_ms: int = 0
    # The first commit after each of the latest recoveries, and a random name for that recovery.
    # If Kafka loses commits, their numbers are used again, but under another name.
    owners: list[tuple[int, str]] = field(default_factory=list)
    # For the carry and drift tables: how many rows they have that may be deleted. See `miscount`.
    row_counts: dict[str, int] = field(default_factory=dict)
    # For each earlier edition: the first row of the ids table that was written after it.
    edition_ends: dict[Edition, int] = field(default_factory=dict)
    # Format 3 has this in place of `edition_ends`.
    first_row_of_edition: int = 0
    # Of settled events, by code. An event counts once for each kind that it has.
    warnings: dict[str, int] = field(default_factory=dict)
    # Nothing more is ever booked on a day before this one.
    first_open_day: int = 0
    # That day as release 0.3 left it. The months before it keep the figures that they had then.
    first_open_day_of_0_3: int = 0
    # How many of the settled events are voids, and how many went to the shadow.
    voids: int = 0
    shadow: int = 0
    # Whether a void may have left a carry something to work off, in this app or an earlier one.
    has_voids: bool = False
    # The times of the latest shadow event, and of the earliest live one. Voids do not count.
    last_shadow_ms: int | None = None
    first_live_ms: int | None = None

    def upgrade(self, now_ms: int) -> None:
        """Move to the current format, which earlier releases refuse to work on."""
        if self.format == 1:
            self.decided_ms = now_ms
        if self.format == 3:
            self.first_open_day_of_0_3 = self.first_open_day
        self.settled_ms = self.settled_until_ms
        if self.first_row_of_edition:
            self.edition_ends, self.first_row_of_edition = {V0_2: self.first_row_of_edition}, 0
        self.format = FORMAT

    def note_owner(self, name: str) -> None:
        self.owners = [*self.owners, (self.commit + 1, name)][-OWNERS_KEPT:]

    def owner_of(self, commit: int) -> str:
        """Empty if the commit is older than all the owners that are kept."""
        return next((name for first, name in reversed(self.owners) if first <= commit), "")


class Checkpoint(Counts, kw_only=True):
    """The counts just before one settled event, from which an audit can begin."""

    next_source: str
    next_ms: int


class Sums(Struct, array_like=True):
    """All tallies of one scope and currency at a checkpoint, and a digest of them one by one."""

    scope: str
    currency: str
    count: int
    unrounded_total: Decimal
    settled_total: Decimal
    digest: str


class Unsettled(Struct):
    """Records that an earlier app left with no outcome, and that this app began after."""

    app_id: str
    topic: str
    partition: int
    first_offset: int
    end_offset: int
    count: int
    # Then `count` is of offsets, and some of those may have held no record.
    has_expired: bool = False

    def describe(self) -> str:
        records = "1 record" if self.count == 1 else f"{self.count:,} records"
        records = f"up to {records}, now expired," if self.has_expired else records
        return (
            f"app {self.app_id} left {records} unsettled in {self.topic}/{self.partition}, at "
            f"offsets {self.first_offset} to {self.end_offset - 1}"
        )


class Predecessor(Struct, kw_only=True):
    """The app that was taken over from, and whose ids, carries and charges are inherited."""

    app_id: str
    partitions: int
    # The apps whose books are inherited too, oldest first: none, or it and those that it had.
    books: list[str]
    # Where those books begin, as `Start.outputs` has it.
    outputs: dict[str, int]


class Start(Struct, kw_only=True):
    """Where `start_from` began a partition."""

    offsets: dict[str, int]
    # Where output partitions ended then. All before is another app's. A key is
    # `NAME:ID/PARTITION`, and in formats 2 and 3 `NAME/PARTITION`.
    outputs: dict[str, int]
    unsettled: list[Unsettled] = field(default_factory=list)
    predecessor: Predecessor | None = None


class Successor(Struct, kw_only=True):
    """The app that has taken over. A partition with this row is never worked again."""

    app_id: str
    # Where output partitions ended then, as `Start.outputs` has it. All after is the successor's.
    outputs: dict[str, int]
    # Whether its totals and dead letters include this app's.
    has_books: bool = False


class VersionedPolicy(NamedTuple):
    """Stored as an array."""

    version: str
    definition: Policy


class StoredTerms(Struct, kw_only=True):
    """The terms that a partition settled under, from these offsets and these counts onward."""

    offsets: dict[str, int]
    settled: int
    since_ms: int
    terms: Terms
    # Every policy by name, the built-in ones too.
    versions: dict[str, VersionedPolicy]
    # These two are empty in format 1. The topics are given as `NAME:ID`, by role.
    iso_decimals: dict[str, int | None] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    # Formats 1 and 2 have none.
    edition: Edition | None = None
    # Formats 1 to 3 have neither. The second is the time zone's file, as `tzdata` had it then.
    rejected: int = 0
    zone_rules: bytes = b""
    # How many of the settled events had gone to the shadow.
    shadow: int = 0
    # Such terms are an earlier app's, and have no offsets.
    is_inherited: bool = False

    @property
    def edition_in_force(self) -> Edition:
        return self.edition or (Edition.V0_2 if self.outputs else Edition.V0_1)

    def rulebook(self) -> Rulebook:
        iso_decimals = self.iso_decimals or DECIMALS | RELEASED_DECIMALS
        return Rulebook(self.terms, iso_decimals, self.edition_in_force, self.zone_rules)


class RejectionNote(Struct):
    """The latest dead letter of one code."""

    at_ms: int
    source: str
    code: str
    message: str
    id: str | None = None


class WarningNote(Struct):
    """One kind of warning, with its latest event."""

    code: str
    path: str
    count: int
    at_ms: int
    source: str
    message: str
    id: str | None = None


class _Format(Struct):
    format: int


encode = msgspec.json.Encoder().encode
decode_tallies = msgspec.json.Decoder(list[Tally]).decode
decode_minute = msgspec.json.Decoder(list[PolicyDrift]).decode
decode_terms = msgspec.json.Decoder(StoredTerms).decode
decode_checkpoint = msgspec.json.Decoder(Checkpoint).decode
decode_sums = msgspec.json.Decoder(list[Sums]).decode
decode_start = msgspec.json.Decoder(Start).decode
decode_successor = msgspec.json.Decoder(Successor).decode
decode_warnings = msgspec.json.Decoder(list[WarningNote]).decode
decode_rejections = msgspec.json.Decoder(list[RejectionNote]).decode


def origin_of(input_partition: int, homes: int) -> tuple[int, str]:
    """Give the partition of the app that reads an input partition, and its name for it.

    An app keeps the homes that it began with. They share out the partitions that the input gains.
    """
    origin = INPUT if input_partition < homes else f"{INPUT}/{input_partition}"
    return input_partition % homes, origin


def partition_of(number: int, origin: str) -> int:
    """Give the partition of its topic that a source of the app's partition `number` is."""
    return int(origin.partition("/")[2] or number)


def decode_progress(row: bytes) -> Progress:
    found = msgspec.json.decode(row, type=_Format).format
    if found > FORMAT:
        raise StateError(
            f"the stored state has format {found}, and this release reads up to {FORMAT}. "
            "Upgrade halfcent to the release that wrote it, or a later one."
        )
    return msgspec.json.decode(row, type=Progress)
