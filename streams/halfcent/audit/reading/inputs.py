"""Reading the inputs and the forwards, to find the record on which each source was decided."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec.structs import astuple, replace

from halfcent.audit.reading.database import ITEM_BITS, Standing, key_of
from halfcent.audit.reading.output_topics import Span
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.reading.terms import TermsPeriod
from halfcent.client.log import places_of
from halfcent.decoding.registry.framing import is_framed
from halfcent.policies.edition import Edition
from halfcent.records.adapted import Adapted
from halfcent.records.envelope import UNMAPPED_HEADER, Headers, Record, unwrap_forward
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Identity, Transaction
from halfcent.state.stored import FORWARD

_pack = msgspec.msgpack.encode
_unpack_headers = msgspec.msgpack.Decoder(Headers).decode
_unpack_identity = msgspec.msgpack.Decoder(Identity).decode


class Cause(msgspec.Struct, gc=False):
    """The record on which a worker decided an input's outcome: the input, or its last forward."""

    key: int
    partition: int
    origin: str
    offset: int
    standing: int
    at_ms: int | None
    value: bytes | None
    headers: bytes | None
    identity: bytes | None = None
    hops: int = 0
    """How many times it was forwarded."""
    is_input_read: bool = False
    """Whether the audit has read the input itself, and not only a forward of it."""
    adapted: bytes | None = None
    """What an adapter made of it. The audit never runs one."""

    @classmethod
    def if_joined(cls, columns: Sequence[Any]) -> "Cause | None":
        """Make one from the columns of a LEFT JOIN, which are all NULL if it found no row."""
        return None if columns[0] is None else cls(*columns)

    @property
    def is_framed(self) -> bool:
        return not self.adapted and is_framed(self.value, self._headers())

    def decode(self, period: TermsPeriod) -> Transaction | None:
        """Gives None for a record that is to be skipped. Raises Rejection."""
        if self.adapted:
            return period.decoder.decode_adapted(
                Adapted(self.adapted, None), self._headers(), self.at_ms
            )
        if not self.hops and _is_for_adapter(period, self._headers()):
            raise Rejection(Code.ADAPTER_FAILED, "what its adapter made of it was never forwarded")
        identity = _unpack_identity(self.identity) if self.identity else None
        return period.decode(self.value, self._headers(), identity, self.at_ms)

    def earlier_readings(
        self, period: TermsPeriod, read: Transaction
    ) -> dict[Edition, Transaction]:
        """Give what earlier editions would have made of a record that `decode` has read."""
        if self.adapted:
            return {}
        return dict(period.decoder.earlier_readings(read, self.value, self._headers()))

    def _headers(self) -> Headers:
        return _unpack_headers(self.headers) if self.headers else []


def _is_for_adapter(period: TermsPeriod, headers: Headers) -> bool:
    return bool(period.stored.terms.adapter) and UNMAPPED_HEADER not in headers


_INTO_CAUSES = "INTO causes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_INSERT_INPUT = f"""
INSERT OR IGNORE INTO causes VALUES (?, ?, ?, ?, {Standing.WITHIN}, ?, ?, ?, NULL, 0, TRUE, NULL)
"""
_FORWARDS_WITHOUT_INPUT = "SELECT key FROM causes WHERE NOT is_input_read AND key >= 0"


def forward_spans(snapshot: Snapshot) -> list[Span]:
    """Fix what is read of the forward topic, and note which partitions may have lost forwards."""
    log, spans = snapshot.log, []
    for place in places_of(log, snapshot.topics.forward):
        start, has_expired = snapshot.first_offset(place, snapshot.begin_ms)
        if partition := snapshot.partitions.get(place[1]):
            partition.may_lack_forwards = has_expired
            partition.retained_from[FORWARD] = max(
                log.start(place), partition.first_offset(FORWARD)
            )
            start = min(start, partition.retained_from[FORWARD])
        if has_expired:
            snapshot.expired.add(place[0])
        spans.append(Span(place, start, log.end(place), has_expired))
    return spans


def count_input_offsets(snapshot: Snapshot) -> int:
    return sum(
        offset - partition.first_offset(origin)
        for partition in snapshot.partitions.values()
        for origin, offset in partition.cut.offsets.items()
        if origin != FORWARD
    )


def read_causes(snapshot: Snapshot, forwards: Sequence[Span]) -> None:
    for span in forwards:
        for chunk in snapshot.read(span.place, span.start, span.end):
            _add_forwards(snapshot, span.place[1], chunk.records)
    for partition in snapshot.partitions.values():
        for origin in partition.cut.offsets:
            if origin != FORWARD:
                _read_input(snapshot, partition, origin)
    for (key,) in snapshot.database.execute(_FORWARDS_WITHOUT_INPUT):
        snapshot.judge_without_cause(key, None, message="it is a forward of no input")


def _add_forwards(snapshot: Snapshot, number: int, records: Sequence[Record]) -> None:
    partition, execute = snapshot.partitions.get(number), snapshot.database.execute
    low, cut = (
        (partition.first_offset(FORWARD), partition.cut.offsets[FORWARD]) if partition else (0, 0)
    )
    for record in records:
        published = unwrap_forward(record)
        if published:
            item = published.adapted.item if published.adapted else None
            key = key_of(published.partition, published.offset, item=item)
        else:
            key = key_of(number, record.offset, is_stray=True)
        if key is None:
            source = f"{snapshot.topics.forward}/{number}/{record.offset}"
            snapshot.report.differ("forged", "it is a forward of no input", source=source)
            continue
        standing = Standing.WITHIN if record.offset >= low else Standing.EARLIER
        inner = published or record
        cause = Cause(
            key,
            number,
            FORWARD,
            record.offset,
            Standing.LATER if record.offset >= cut else standing,
            inner.timestamp,
            inner.value,
            _pack(inner.headers) if inner.headers else None,
            _pack(published.identity) if published and published.identity else None,
            hops=1,
            adapted=published.adapted.json if published and published.adapted else None,
        )
        if not execute(f"INSERT OR IGNORE {_INTO_CAUSES}", astuple(cause)).rowcount:
            _add_second_hop(snapshot, cause)


def _add_second_hop(snapshot: Snapshot, cause: Cause) -> None:
    """A forward with no identity may be forwarded once more, with one. That one is the cause."""
    execute = snapshot.database.execute
    known = Cause(*execute("SELECT * FROM causes WHERE key = ?", [cause.key]).fetchone())
    if known.hops > 1 or bool(known.identity) == bool(cause.identity) or known.value != cause.value:
        snapshot.differ("doubled", "it was forwarded twice", cause.key)
    else:
        last = cause if cause.identity else known
        execute(f"REPLACE {_INTO_CAUSES}", astuple(replace(last, hops=2)))


def _read_input(snapshot: Snapshot, partition: AuditedPartition, origin: str) -> None:
    place = snapshot.topics.place_of(partition.number, origin)
    database, base = snapshot.database, key_of(place[1], 0) or 0
    start = partition.retained_from[origin] = max(
        snapshot.log.start(place), partition.first_offset(origin)
    )
    has_adapter = any(terms.terms.adapter for terms in partition.own_terms)
    may_lack_results = has_adapter and any(
        p.may_lack_forwards for p in snapshot.partitions.values()
    )
    for chunk in snapshot.read(place, start, partition.cut.offsets.get(origin, 0)):
        if chunk.lost:
            partition.retained_from[origin] = chunk.next_offset
        bounds = base + (start << ITEM_BITS), base + (chunk.next_offset << ITEM_BITS)
        start = chunk.next_offset
        copies = defaultdict(list)  # by offset; an adapter makes several of one record
        query = "SELECT key, value FROM causes WHERE key >= ? AND key < ?"
        for key, value in database.execute(query, bounds):
            copies[(key - base) >> ITEM_BITS].append((key, value))
        not_forwarded, forwarded = [], []
        for record in chunk.records:
            for key, value in copies.get(record.offset, ()):
                forwarded.append((key,))
                if value != record.value:
                    snapshot.differ("forged", "its forwarded copy differs", key)
            if may_lack_results and _is_for_adapter(
                partition.terms_at(origin, record.offset), record.headers
            ):
                # Without its forwards it tells nothing, just as if it had expired.
                partition.retained_from[origin] = record.offset + 1
                continue
            if record.offset in copies:
                continue
            key = base + (record.offset << ITEM_BITS)
            headers = _pack(record.headers) if record.headers else None
            not_forwarded.append(
                (
                    key,
                    partition.number,
                    origin,
                    record.offset,
                    record.timestamp,
                    record.value,
                    headers,
                )
            )
        database.executemany(_INSERT_INPUT, not_forwarded)
        database.executemany("UPDATE causes SET is_input_read = 1 WHERE key = ?", forwarded)
    if partition.retained_from[origin] > partition.first_offset(origin):
        snapshot.expired.add(place[0])
