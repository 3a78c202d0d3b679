"""One partition's work: records in, records and state changes out."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from halfcent.settlement.carry import Carries
from halfcent.settlement.columns import pick
from halfcent.settlement.events import encode_events
from halfcent.settlement.home import home_partition
from halfcent.settlement.ledger import Ledger, booking_minutes
from halfcent.settlement.records import (
    Headers,
    Outgoing,
    Published,
    Record,
    dead_letter,
    headers_size,
    unwrap_forward,
    wrap_forward,
)
from halfcent.settlement.rejection import Code, Rejection
from halfcent.settlement.rows import Changes, Rows
from halfcent.settlement.rulebook import Rulebook
from halfcent.settlement.settle import Settler
from halfcent.settlement.stored import FORWARD
from halfcent.settlement.transaction import Transaction
from halfcent.settlement.window import IdWindow

IDS, CARRY, DRIFT = TABLES = ("ids", "carry", "drift")

Decode = Callable[[bytes | None, Headers], Transaction]

_HOME_ACCOUNTS_MAX = 20_000


class Layout(NamedTuple):
    """What settlement has to know of the topics."""

    input_topic: str
    forward_topic: str
    partitions: int
    record_bytes_max: int
    dead_letter_bytes_max: int


class Outputs(NamedTuple):
    settled: list[Outgoing]
    rejected: list[Outgoing]
    forwarded: dict[int, list[Outgoing]]


class _Sorted(NamedTuple):
    records: list[Record]
    transactions: list[Transaction]
    keys: list[bytes]
    rejected: list[tuple[Record, Rejection]]
    forwarded: defaultdict[int, list[Outgoing]]


class Partition:
    """Its state runs ahead of the last commit. If a commit fails, the object must be dropped."""

    def __init__(
        self, number: int, layout: Layout, rulebook: Rulebook, decode: Decode, rows: dict[str, Rows]
    ) -> None:
        self._number = number
        self._layout = layout
        self._decode = decode
        self._rows = rows
        self.ledger = Ledger(rows[DRIFT])
        self._carries = Carries(rows[CARRY])
        terms = rulebook.terms
        span_ms = terms.duplicate_window_seconds * 1000
        self._window = IdWindow(rows[IDS], terms.duplicate_window_ids, span_ms)
        self._settler = Settler(rulebook, self._window, self._carries, self.ledger)
        self._home_keys: dict[str | None, bytes] = {}

    def process(
        self, origin: str, records: Sequence[Record], next_offset: int, now_ms: int
    ) -> Outputs:
        """Account for every record from INPUT or FORWARD, up to `next_offset`."""
        is_forwarded = origin == FORWARD
        strays: list[Record] = []
        if is_forwarded:
            records, strays = _unwrap_all(records)
        batch = self._sort(records, is_forwarded)
        timestamps = [-1 if r.timestamp is None else r.timestamp for r in batch.records]
        if timestamps:
            # A backlog is judged by its own time, or an outage would forget ids before their
            # repeats were read.
            earliest_ms = min(timestamps)
            self._window.expire(now_ms if earliest_ms < 0 else min(now_ms, earliest_ms))
        minutes = booking_minutes(timestamps, now_ms)
        settlement = self._settler.settle(batch.transactions, minutes, now_ms)

        settled = pick(batch.records, settlement.settled)
        events = encode_events(
            pick(batch.transactions, settlement.settled),
            self._sources(settled, is_forwarded),
            settlement.groups,
        )
        keys = pick(batch.keys, settlement.settled)
        headers = [record.headers for record in settled]

        rejected = batch.rejected + [(batch.records[p], r) for p, r in settlement.rejected.items()]
        rejected.sort(key=lambda pair: pair[0].offset)
        topic = self._layout.input_topic
        letters = [self._reject(record, why, topic, now_ms) for record, why in rejected]
        letters += [self._reject(r, _STRAY, self._layout.forward_topic, now_ms) for r in strays]

        self.ledger.progress.forwarded += sum(map(len, batch.forwarded.values()))
        self.ledger.progress.offsets[origin] = next_offset
        return Outputs(list(zip(keys, events, headers, strict=True)), letters, batch.forwarded)

    def take_changes(self, now_ms: int) -> dict[str, Changes]:
        """Close the books for one commit, and give each table's rows."""
        progress = self.ledger.progress
        progress.commit += 1
        progress.remembered_ids = self._window.count
        progress.remembered_since_ms = self._window.oldest_ms
        self._carries.write(progress.commit)
        self.ledger.write(now_ms)
        return {table: rows.take_changes() for table, rows in self._rows.items()}

    def _sort(self, records: Sequence[Record], is_forwarded: bool) -> _Sorted:
        """Read each record, and find those that are unreadable or belong elsewhere."""
        batch = _Sorted([], [], [], [], defaultdict(list))
        home_records, transactions, keys = batch.records, batch.transactions, batch.keys
        decode, home_keys = self._decode, self._home_keys
        bytes_max = self._layout.record_bytes_max
        for record in records:
            value, headers = record.value, record.headers
            size = len(value or b"") + len(record.key or b"")
            if headers:
                size += headers_size(headers)
            try:
                if size > bytes_max:
                    raise too_large(size, bytes_max)
                transaction = decode(value, headers)
            except Rejection as rejection:
                batch.rejected.append((record, rejection.detached()))
                continue
            key = home_keys.get(transaction.account)
            if key is None:
                key = transaction.key
                if not is_forwarded:
                    home = home_partition(key, self._layout.partitions)
                    if home != self._number:
                        batch.forwarded[home].append(wrap_forward(record, self._number))
                        continue
                    if transaction.account is not None:
                        if len(home_keys) >= _HOME_ACCOUNTS_MAX:
                            home_keys.clear()
                        home_keys[transaction.account] = key
            home_records.append(record)
            transactions.append(transaction)
            keys.append(key)
        return batch

    def _sources(self, records: Sequence[Record], is_forwarded: bool) -> list[str]:
        topic = self._layout.input_topic
        if is_forwarded:
            return [f"{topic}/{self._partition_of(record)}/{record.offset}" for record in records]
        prefix = f"{topic}/{self._number}/"
        return [f"{prefix}{record.offset}" for record in records]

    def _partition_of(self, record: Record) -> int:
        return record.partition if isinstance(record, Published) else self._number

    def _reject(self, record: Record, rejection: Rejection, topic: str, now_ms: int) -> Outgoing:
        partition = self._partition_of(record)
        self.ledger.note_rejection(rejection, f"{topic}/{partition}/{record.offset}", now_ms)
        return dead_letter(record, rejection, topic, partition, self._layout.dead_letter_bytes_max)


def too_large(size: int, bytes_max: int) -> Rejection:
    return Rejection(
        Code.TOO_LARGE,
        f"record: {size} bytes is over the limit of {bytes_max}; shorten its metadata or headers",
    )


_STRAY = Rejection(
    Code.MALFORMED_RECORD, "record: it was written to an internal topic; publish to the input topic"
)


def _unwrap_all(records: Sequence[Record]) -> tuple[list[Published], list[Record]]:
    unwrapped = list(map(unwrap_forward, records))
    strays = [record for record, inner in zip(records, unwrapped, strict=True) if inner is None]
    return [inner for inner in unwrapped if inner is not None], strays
