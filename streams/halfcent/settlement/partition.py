"""One partition's work: records in, records and state changes out."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from halfcent.columns import pick
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import (
    Headers,
    Outgoing,
    Published,
    Record,
    dead_letter,
    headers_size,
    record_size,
    unwrap_forward,
    wrap_forward,
)
from halfcent.records.home import home_finder
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.settlement.events import encode_events, sources_in
from halfcent.settlement.settle import Settler
from halfcent.state.carries import Carries
from halfcent.state.ledger import Ledger, booking_minutes
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import FORWARD
from halfcent.state.window import IdWindow

IDS, CARRY, DRIFT = TABLES = ("ids", "carry", "drift")

_ACCOUNTS_CACHED_MAX = 10_000


class Decodes(Protocol):
    def decode(self, value: bytes | None, headers: Headers, /) -> Transaction: ...
    def decode_if_tidy(self, values: Sequence[bytes], /) -> list[Transaction] | None: ...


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


class _Read(NamedTuple):
    records: Sequence[Record]
    transactions: Sequence[Transaction]


class Partition:
    """Its state runs ahead of the last commit. If a commit fails, the object must be dropped."""

    def __init__(
        self,
        number: int,
        layout: Layout,
        rulebook: Rulebook,
        decoder: Decodes,
        rows: dict[str, Rows],
    ) -> None:
        self.number = number
        self._layout = layout
        self._decoder = decoder
        self._rows = rows
        self.ledger = Ledger(rows[DRIFT])
        self._carries = Carries(rows[CARRY])
        terms = rulebook.terms
        span_ms = terms.duplicate_window_seconds * 1000
        self._window = IdWindow(rows[IDS], terms.duplicate_window_ids, span_ms)
        self._settler = Settler(rulebook, self._window, self._carries, self.ledger)
        self._home_keys: dict[str | None, bytes] = {}  # of accounts known to be at home here
        self._home_of = home_finder(layout.partitions)

    def process(
        self,
        origin: str,
        records: Sequence[Record],
        next_offset: int,
        now_ms: int,
        may_forget: bool,
    ) -> Outputs:
        """Account for every record from INPUT or FORWARD, up to `next_offset`."""
        is_forwarded = origin == FORWARD
        strays: list[Record] = []
        if is_forwarded:
            records, strays = _unwrap_all(records)
        rejected: list[tuple[Record, Rejection]] = []
        forwarded: defaultdict[int, list[Outgoing]] = defaultdict(list)
        batch = self._read(records, rejected)
        batch, keys = self._route(batch, None if is_forwarded else forwarded)
        timestamps = [-1 if (at := r.timestamp) is None else at for r in batch.records]
        if timestamps and may_forget:
            # A backlog is judged by its own time, or an outage would forget ids before their
            # repeats were read.
            earliest_ms = min(timestamps)
            if earliest_ms < 0:
                earliest_ms = min([at for at in timestamps if at >= 0], default=now_ms)
            self._window.expire(min(now_ms, earliest_ms))
        minutes = booking_minutes(timestamps, now_ms)
        settlement = self._settler.settle(batch.transactions, minutes, now_ms)

        settled = pick(batch.records, settlement.settled)
        events = encode_events(
            pick(batch.transactions, settlement.settled),
            self._sources(settled, is_forwarded),
            settlement.groups,
        )
        keys = pick(keys, settlement.settled)
        headers = [record.headers for record in settled]

        rejected += [(batch.records[p], r) for p, r in settlement.rejected.items()]
        rejected.sort(key=lambda pair: pair[0].offset)
        topic = self._layout.input_topic
        letters = [self._reject(record, why, topic, now_ms) for record, why in rejected]
        letters += [self._reject(r, _STRAY, self._layout.forward_topic, now_ms) for r in strays]

        self.ledger.progress.forwarded += sum(map(len, forwarded.values()))
        self.ledger.progress.offsets[origin] = next_offset
        return Outputs(list(zip(keys, events, headers, strict=True)), letters, forwarded)

    def take_changes(self, now_ms: int) -> dict[str, Changes]:
        """Give each table's rows for one commit."""
        progress = self.ledger.progress
        progress.commit += 1
        progress.remembered_ids = self._window.count
        progress.remembered_since_ms = self._window.oldest_ms
        self._carries.write(progress.commit)
        self.ledger.write(now_ms)
        return {table: rows.take_changes() for table, rows in self._rows.items()}

    def _read(self, records: Sequence[Record], rejected: list[tuple[Record, Rejection]]) -> _Read:
        bytes_max = self._layout.record_bytes_max
        values = [record.value or b"" for record in records]
        size_bound = (
            max(map(len, values), default=0)
            + max([len(record.key or b"") for record in records], default=0)
            + max([headers_size(r.headers) for r in records if r.headers], default=0)
        )
        if size_bound <= bytes_max and (tidy := self._decoder.decode_if_tidy(values)):
            return _Read(records, tidy)
        decode = self._decoder.decode
        readable, transactions = [], []
        for record, value in zip(records, values, strict=True):
            try:
                if size_bound > bytes_max:
                    _check_size(record, value, bytes_max)
                transaction = decode(value, record.headers)
                if len(transaction.metadata) > len(value):  # Avro grows on its way to JSON
                    _check_size(record, bytes(transaction.metadata), bytes_max)
                transactions.append(transaction)
                readable.append(record)
            except Rejection as rejection:
                rejected.append((record, rejection.detached()))
        return _Read(readable, transactions)

    def _route(
        self, batch: _Read, forwarded: defaultdict[int, list[Outgoing]] | None
    ) -> tuple[_Read, Sequence[bytes]]:
        """Give what is at home here, with its keys. With no `forwarded`, all of it is."""
        if len(self._home_keys) > _ACCOUNTS_CACHED_MAX:
            self._home_keys.clear()
        known = self._home_keys.get
        keys = [known(transaction.account, b"") for transaction in batch.transactions]
        if all(keys):
            return batch, keys
        at_home = []
        for position, transaction in enumerate(batch.transactions):
            if not keys[position]:
                keys[position] = key = transaction.key
                if forwarded is not None and (home := self._home_of(key)) != self.number:
                    forwarded[home].append(wrap_forward(batch.records[position], self.number))
                    continue
                if transaction.account is not None:
                    self._home_keys[transaction.account] = key
            at_home.append(position)
        staying = _Read(pick(batch.records, at_home), pick(batch.transactions, at_home))
        return staying, pick(keys, at_home)

    def _sources(self, records: Sequence[Record], is_forwarded: bool) -> list[str]:
        topic = self._layout.input_topic
        if is_forwarded:
            return [f"{topic}/{self._partition_of(record)}/{record.offset}" for record in records]
        return sources_in(topic, self.number, [record.offset for record in records])

    def _partition_of(self, record: Record) -> int:
        return record.partition if isinstance(record, Published) else self.number

    def _reject(self, record: Record, rejection: Rejection, topic: str, now_ms: int) -> Outgoing:
        partition = self._partition_of(record)
        self.ledger.note_rejection(rejection, f"{topic}/{partition}/{record.offset}", now_ms)
        return dead_letter(record, rejection, topic, partition, self._layout.dead_letter_bytes_max)


def _check_size(record: Record, value: bytes, bytes_max: int) -> None:
    if (size := record_size(record.key, value, record.headers)) > bytes_max:
        raise too_large(size, bytes_max)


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
