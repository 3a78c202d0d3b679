"""From a batch of records to its transactions, and the records that have none."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from halfcent.columns import pick
from halfcent.records.envelope import (
    Headers,
    Identity,
    Published,
    Record,
    headers_size_bound,
    record_size,
)
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import NULL, Transaction

R = TypeVar("R", bound=Record)


class Decodes(Protocol):
    def decode_all(
        self, values: Sequence[bytes], headers: Sequence[Headers], /
    ) -> tuple[list[Transaction], dict[int, Rejection | None]]:
        """Give the transactions, and by position why a record has none. None is a skip."""

    def decode(
        self, value: bytes | None, headers: Headers, identity: Identity | None, /
    ) -> Transaction | None: ...


class Read(NamedTuple, Generic[R]):
    records: Sequence[R]
    transactions: Sequence[Transaction]
    rejected: list[tuple[Record, Rejection]]
    skipped: int


def read_batch(records: Sequence[R], decoder: Decodes, bytes_max: int) -> Read[R]:
    values, headers = [r.value or b"" for r in records], [r.headers for r in records]
    rejected: list[tuple[Record, Rejection]] = []
    envelope_bytes = max([len(record.key or b"") for record in records], default=0)
    envelope_bytes += headers_size_bound(list(filter(None, headers)))
    if max(map(len, values), default=0) + envelope_bytes > bytes_max:
        kept = _fitting(records, values, bytes_max, rejected)
        records = pick(records, kept)
        values, headers = list(pick(values, kept)), list(pick(headers, kept))
    transactions, others = decoder.decode_all(values, headers)
    if others:
        rejected += [(records[p], why) for p, why in others.items() if why]
        records = [record for p, record in enumerate(records) if p not in others]
    skipped = list(others.values()).count(None)
    # A binary format grows on its way to JSON.
    sizes = [len(t.metadata) for t in transactions if t.metadata is not NULL]
    if max(sizes, default=0) + envelope_bytes > bytes_max:
        kept = _fitting(records, [bytes(t.metadata) for t in transactions], bytes_max, rejected)
        return Read(pick(records, kept), pick(transactions, kept), rejected, skipped)
    return Read(records, transactions, rejected, skipped)


def read_forwards(
    records: Sequence[Published], decoder: Decodes, bytes_max: int
) -> Read[Published]:
    """A forward that bears an identity is read as that one's, since a rule may go by it."""
    read = read_batch(records, decoder, bytes_max)
    kept, transactions = [], []
    for record, t in zip(read.records, read.transactions, strict=True):
        try:
            if record.identity and record.identity != (t.account, t.id):
                t = decoder.decode(record.value, record.headers, record.identity) or t
            kept.append(record)
            transactions.append(t)
        except Rejection as rejection:
            read.rejected.append((record, rejection.detached()))
    return read._replace(records=kept, transactions=transactions)


def _fitting(
    records: Sequence[Record],
    values: Sequence[bytes],
    bytes_max: int,
    rejected: list[tuple[Record, Rejection]],
) -> list[int]:
    kept = []
    for position, (record, value) in enumerate(zip(records, values, strict=True)):
        if (size := record_size(record.key, value, record.headers)) > bytes_max:
            rejected.append((record, too_large(size, bytes_max)))
        else:
            kept.append(position)
    return kept


def too_large(size: int, bytes_max: int) -> Rejection:
    return Rejection(
        Code.TOO_LARGE,
        f"record: {size} bytes is over the limit of {bytes_max}; shorten its metadata or headers",
    )
