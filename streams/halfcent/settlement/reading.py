"""From a batch of records to its transactions, and the records that have none."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from halfcent.columns import without
from halfcent.policies.edition import Edition
from halfcent.records.envelope import (
    Headers,
    Identity,
    Published,
    Record,
    header_names,
    headers_size_bound,
    record_size,
)
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import NULL, Transaction

R = TypeVar("R", bound=Record)


class Decodes(Protocol):
    def note_first_edition(self, edition: Edition, /) -> None: ...

    def decode_all(
        self, values: Sequence[bytes], headers: Sequence[Headers], names: set[str], /
    ) -> tuple[Sequence[Transaction], dict[int, Rejection | None]]:
        """Give the transactions, and by position why a record has none. None is a skip."""

    def decode(
        self, value: bytes | None, headers: Headers, identity: Identity | None, /
    ) -> Transaction | None: ...


class Read(NamedTuple, Generic[R]):
    records: Sequence[R]
    transactions: Sequence[Transaction]
    rejected: list[tuple[Record, Rejection]]
    skipped: int
    header_names: set[str]


def read_batch(records: Sequence[R], decoder: Decodes, bytes_max: int) -> Read[R]:
    values: Sequence[bytes] = [record.value or b"" for record in records]
    headers: Sequence[Headers] = [record.headers for record in records]
    names = header_names(headers)
    rejected: list[tuple[Record, Rejection]] = []
    envelope_bytes = max([len(record.key or b"") for record in records], default=0)
    envelope_bytes += headers_size_bound(headers, names)
    if max(map(len, values), default=0) + envelope_bytes > bytes_max:
        large = _too_large(records, values, bytes_max, rejected)
        records = without(records, large)
        values, headers = without(values, large), without(headers, large)
    transactions, others = decoder.decode_all(values, headers, names)
    rejected += [(records[p], why) for p, why in others.items() if why]
    records, skipped = without(records, others), list(others.values()).count(None)
    # A binary format grows on its way to JSON.
    sizes = [len(t.metadata) for t in transactions if t.metadata is not NULL]
    if max(sizes, default=0) + envelope_bytes > bytes_max:
        large = _too_large(records, [bytes(t.metadata) for t in transactions], bytes_max, rejected)
        records, transactions = without(records, large), without(transactions, large)
    return Read(records, transactions, rejected, skipped, names)


def read_forwards(
    records: Sequence[Published], decoder: Decodes, bytes_max: int
) -> Read[Published]:
    """A forward that bears an identity is read as that one's, since a rule may go by it."""
    read = read_batch(records, decoder, bytes_max)
    transactions, refused = list(read.transactions), []
    for position, (record, t) in enumerate(zip(read.records, read.transactions, strict=True)):
        if record.identity and record.identity != (t.account, t.id):
            try:
                again = decoder.decode(record.value, record.headers, record.identity)
                transactions[position] = again or t
            except Rejection as rejection:
                read.rejected.append((record, rejection.detached()))
                refused.append(position)
    return read._replace(
        records=without(read.records, refused), transactions=without(transactions, refused)
    )


def _too_large(
    records: Sequence[Record],
    values: Sequence[bytes],
    bytes_max: int,
    rejected: list[tuple[Record, Rejection]],
) -> list[int]:
    positions = []
    for position, (record, value) in enumerate(zip(records, values, strict=True)):
        if (size := record_size(record.key, value, record.headers)) > bytes_max:
            rejected.append((record, too_large(size, bytes_max)))
            positions.append(position)
    return positions


def too_large(size: int, bytes_max: int) -> Rejection:
    return Rejection(
        Code.TOO_LARGE,
        f"record: {size} bytes is over the limit of {bytes_max}; shorten its metadata or headers",
    )
