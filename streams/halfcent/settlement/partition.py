"""One partition's work: records in, records and state changes out."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

from halfcent.columns import pick
from halfcent.policies.edition import CURRENT_EDITION
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import (
    Chunk,
    Outgoing,
    Published,
    Record,
    dead_letter,
    record_size,
)
from halfcent.records.rejection import Code, Rejection
from halfcent.records.topic_id import topic_name
from halfcent.records.transaction import NAME_LENGTH_MAX, Transaction, keys_of
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.books import Books
from halfcent.settlement.events import encode_events, event_headers, numbered
from halfcent.settlement.groups import Group
from halfcent.settlement.reading import (
    STRAY,
    Adapts,
    Decodes,
    Read,
    read_batch,
    read_forwards,
    read_items,
)
from halfcent.settlement.routing import Forwards, Router
from halfcent.settlement.weighing import weighed_spans
from halfcent.state import stored
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import DRIFT, FORWARD, INPUT
from halfcent.state.window import Index

_FORWARD_BYTES = 300  # about what a forward adds to its record
_UPGRADE_MS_MAX = 3_600_000  # from the first partition of an app to its last


class Layout(NamedTuple):
    """What settlement has to know of the topics."""

    app_id: str
    topic_ids: dict[str, str]
    """`NAME:ID` of the topic in each role."""
    partitions: int
    settled_partitions: int
    record_bytes_max: int
    event_bytes_max: int
    """For the key, metadata and headers of a settled event, with its lines and parties."""
    dead_letter_bytes_max: int

    def topic(self, role: str) -> str:
        return topic_name(self.topic_ids[role])


class Part(NamedTuple):
    """A stretch of one source that has been read, and is settled in one go."""

    origin: str
    chunk: Chunk
    read: Read
    weight_bytes: int
    """What its refunds cause, beyond the size of its records."""


class Outputs(NamedTuple):
    settled: Iterator[Outgoing]
    """These are written as they are taken, from values that no later batch changes."""
    rejected: list[Outgoing]
    forwarded: Forwards
    transactions: Sequence[Transaction]
    """Those that settled."""
    shadow: Sequence[Outgoing] = ()


class Partition:
    """Its state runs ahead of the last commit. If a commit fails, the object must be dropped."""

    def __init__(
        self,
        number: int,
        layout: Layout,
        rulebook: Rulebook,
        decoder: Decodes,
        rows: dict[str, Rows],
        start_offsets: Mapping[str, int],
        now_ms: int,
        index: Index | None = None,
        adapter: Adapts | None = None,
    ) -> None:
        """With no `index`, one is built in memory.

        `start_offsets` are the first that Kafka holds of each source, where a new app begins.
        """
        self.number = number
        self._layout = layout
        self._decoder = decoder
        self._adapter = adapter
        self._terms = rulebook.terms
        self._has_shadow = rulebook.terms.live_from is not None
        self._router = Router(number, layout.partitions)
        # All forwards are the app's own, so those that have expired by now count as lost.
        start_offsets = {**start_offsets, FORWARD: 0}
        if row := rows[DRIFT].get(stored.START):
            start = stored.decode_start(row)
            if start.predecessor:  # the same goes for input partitions that were added since
                start_offsets = dict.fromkeys(start_offsets, 0)
            start_offsets |= start.offsets
        self._books = Books(
            rulebook,
            rows,
            now_ms=now_ms,
            start_offsets=start_offsets,
            output_topics={role: layout.topic_ids[role] for role in ("settled", "rejected")},
            index=index,
        )
        self._ledger = self._books.ledger
        self.newly_rejected = self._books.newly_rejected
        """The kinds of warning on record that are dead letters under these terms."""
        self.progress = progress = self._books.progress
        progress.partitions = layout.partitions
        progress.topic_ids = layout.topic_ids | progress.topic_ids
        # This stays when the settled topic grows, so an account's events keep their order.
        settled_partition = progress.settled_partition if progress.commit else number
        progress.settled_partition = settled_partition % layout.settled_partitions
        decoder.note_first_terms(self._ledger.first_terms)

    def parts_of(self, origin: str, chunk: Chunk, weight_bytes_max: int) -> Iterator[Part]:
        """Read a chunk from one source. Each part must be processed before the next is taken.

        One with lost offsets stays whole: their count must commit with the offset that passes them.
        """
        if self._adapter and origin != FORWARD and chunk.records:
            yield from self._adapted_parts(self._adapter, origin, chunk, weight_bytes_max)
            return
        reader, records = read_forwards if origin == FORWARD else read_batch, chunk.records
        read = reader(records, self._decoder, self._layout.record_bytes_max)
        transactions, charges = read.batch.transactions, self._books.charges
        limit = sys.maxsize if chunk.lost else weight_bytes_max
        for span, weight in weighed_spans(transactions, charges, limit):
            end = records[span.stop].offset if span.stop < len(records) else chunk.next_offset
            yield Part(origin, Chunk(records[span], end, chunk.lost), read.part(span), weight)

    def _adapted_parts(
        self, adapter: Adapts, origin: str, chunk: Chunk, bytes_max: int
    ) -> Iterator[Part]:
        """Each result takes a copy of its record along, so a chunk is cut by the size of those."""
        source, records, first = stored.partition_of(self.number, origin), chunk.records, 0
        while first < len(records):
            items: list[Published] = []
            end, size = first, 0
            with adapter.watched(f"{self._layout.topic(INPUT)}/{source}"):
                while end < len(records) and (size < bytes_max or chunk.lost):
                    own = adapter.items_of(records[end], source)
                    size += len(own) * (len(records[end].value or b"") + _FORWARD_BYTES)
                    items += own
                    end += 1
            next_offset = records[end].offset if end < len(records) else chunk.next_offset
            read = read_items(items, self._decoder, self._layout.record_bytes_max)
            yield Part(origin, Chunk(records[first:end], next_offset, chunk.lost), read, size)
            first = end

    def process(self, part: Part, now_ms: int, horizon_ms: int) -> Outputs:
        """Account for every offset of a part."""
        origin, chunk, (records, batch, header_names, timestamps), _ = part
        keys = keys_of(batch.transactions)
        has_old_events = self._ledger.first_terms.edition_in_force < CURRENT_EDITION
        repeats_old = partial(self._repeats_old_event, records, batch) if has_old_events else None
        if origin == FORWARD:
            forwards = self._router.route_forwards(records, batch, repeats_old)
        else:
            forwards = self._route_input(origin, records, batch, keys, horizon_ms)

        self._expire(pick(timestamps, batch.undecided()), horizon_ms)
        check_size = partial(self._check_size, records, batch)
        source_of = partial(self._source_of, origin, records, batch)
        first_number = self.progress.settled
        groups = self._books.settler.settle(batch, now_ms, check_size, repeats_old, source_of)
        self._books.tally(groups)
        self._books.note_outcomes(
            batch, source_of, now_ms, lambda index: self._id_in(records[index])
        )
        self._note_full_window(now_ms, horizon_ms)

        settled = batch.indexes_with(Outcome.SETTLED)
        settled_records = pick(records, settled)
        sources = self._sources(origin, settled_records)
        if sources:
            self._ledger.note_settled(sources[0], now_ms)
        transactions = pick(batch.transactions, settled)
        headers = event_headers(
            settled_records, header_names, sources, self._layout.app_id, self._terms
        )
        headers = numbered(headers, first_number) if self._has_shadow else headers
        events: Iterator[Outgoing] = zip(
            pick(keys, settled), encode_events(groups, sources), headers, strict=True
        )
        shadow: list[Outgoing] = []
        if self._has_shadow:
            events, shadow = _live_and_shadow(groups, settled, events)
            self.progress.shadow += len(shadow)
        letters = [self._dead_letter(origin, records[at], why) for at, why in batch.rejections()]

        self.progress.expired += chunk.lost
        self.progress.offsets[origin] = chunk.next_offset
        return Outputs(events, letters, forwards, transactions, shadow)

    def close_months(self, now_ms: int) -> bool:
        """Tells whether one has closed, which a commit must then record even with no traffic."""
        return self._books.settler.close_months(now_ms)

    def take_changes(self, now_ms: int) -> dict[str, Changes]:
        """Give each table's rows for one commit."""
        self.close_months(now_ms)
        return self._books.take_changes(now_ms)

    def _route_input(
        self,
        origin: str,
        records: Sequence[Record],
        batch: Batch,
        keys: Sequence[bytes],
        horizon_ms: int,
    ) -> Forwards:
        source, routed = stored.partition_of(self.number, origin), []
        if self._adapter:
            routed.append(
                self._router.route_adapted(cast(Sequence[Published], records), batch, keys)
            )
        upgraded_ms = self._ledger.upgraded_to_0_4_ms
        if upgraded_ms and horizon_ms < upgraded_ms + self._books.window.span_ms + _UPGRADE_MS_MAX:
            routed.append(self._router.route_by_own_id(records, batch, source))
        forwards = self._router.route_input(records, batch, keys, source)
        for number, more in (pair for own in routed for pair in own.items()):
            forwards[number] = forwards.get(number, []) + more
        return forwards

    def _check_size(
        self, records: Sequence[Record], batch: Batch, index: int, added_bytes: int
    ) -> Rejection | None:
        t, headers = batch.transactions[index], records[index].headers
        size = record_size(t.key, bytes(t.metadata), headers) + added_bytes
        if size <= self._layout.event_bytes_max:
            return None
        return Rejection(
            Code.TOO_LARGE,
            f"record: its settled event could take {size} bytes, over the limit of "
            f"{self._layout.event_bytes_max}; use fewer lines or parties, or raise the "
            f"max.message.bytes of {self._layout.topic('settled')}",
        )

    def _repeats_old_event(self, records: Sequence[Record], batch: Batch, index: int) -> bool:
        """An earlier edition may have read less of an event, and so given it another hash."""
        record, now = records[index], batch.transactions[index]
        if isinstance(record, Published) and record.adapted:
            return False
        readings = self._decoder.earlier_readings(now, record.value, record.headers)
        return any(self._books.has_settled_under(edition, then) for edition, then in readings)

    def _expire(self, timestamps: Sequence[int], horizon_ms: int) -> None:
        """Forget no further than the horizon, nor than the time that these records bear."""
        if timestamps:
            earliest_ms = min(timestamps)
            if earliest_ms < 0:
                earliest_ms = min([at for at in timestamps if at >= 0], default=horizon_ms)
            self._books.expire(min(horizon_ms, earliest_ms))

    def _note_full_window(self, now_ms: int, horizon_ms: int) -> None:
        arrived_ms, span_ms = self._books.window.pushed_out_ms, self._books.window.span_ms
        self._books.window.pushed_out_ms = None
        if arrived_ms is not None and arrived_ms + span_ms > horizon_ms:
            self.progress.cut_short_until_ms = now_ms + span_ms

    def _sources(self, origin: str, records: Sequence[Record]) -> list[str]:
        topic = self._layout.topic(INPUT)
        if origin == FORWARD:
            forwards = cast(Sequence[Published], records)
            return [f"{topic}/{record.place}" for record in forwards]
        prefix = f"{topic}/{stored.partition_of(self.number, origin)}/"
        return [f"{prefix}{record.offset}" for record in records]

    def _source_of(self, origin: str, records: Sequence[Record], batch: Batch, index: int) -> str:
        record = records[index]
        topic, partition = self._published_to(origin, record, batch.outcomes[index])
        if isinstance(record, Published) and record.adapted:
            return f"{topic}/{record.place}"
        return f"{topic}/{partition}/{record.offset}"

    def _id_in(self, record: Record) -> str | None:
        """Read as much of a rejected record as names it."""
        identity = None
        if isinstance(record, Published) and record.adapted:
            identity = record.adapted.identity
        elif record_size(record.key, record.value, record.headers) <= self._layout.record_bytes_max:
            identity = self._decoder.identify(record.value, record.headers)
        return identity[1][:NAME_LENGTH_MAX] if identity else None

    def _dead_letter(self, origin: str, record: Record, rejection: Rejection) -> Outgoing:
        topic, partition = self._published_to(origin, record, rejection)
        app_id, bytes_max = self._layout.app_id, self._layout.dead_letter_bytes_max
        return dead_letter(record, rejection, app_id, topic, partition, bytes_max)

    def _published_to(
        self, origin: str, record: Record, outcome: Outcome | Rejection | None
    ) -> tuple[str, int]:
        topic = self._layout.topic(FORWARD if outcome is STRAY else INPUT)
        if origin == FORWARD and outcome is not STRAY:
            return topic, cast(Published, record).partition
        return topic, stored.partition_of(self.number, origin)


def _live_and_shadow(
    groups: Sequence[Group], settled: Sequence[int], events: Iterator[Outgoing]
) -> tuple[Iterator[Outgoing], list[Outgoing]]:
    booked = {i: own for g in groups for i, own in zip(g.indexes, g.bookings, strict=True)}
    live: list[Outgoing] = []
    shadow: list[Outgoing] = []
    for index, event in zip(settled, events, strict=True):
        (shadow if booked[index].is_shadow else live).append(event)
    return iter(live), shadow
