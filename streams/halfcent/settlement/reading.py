"""From records to a batch of transactions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from halfcent.policies.edition import Edition
from halfcent.records.envelope import (
    Headers,
    Published,
    Record,
    headers_of_adapted,
    record_size,
    survey_headers,
    unwrap_forward,
)
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import NO_TIME, NULL, Identity, Transaction
from halfcent.settlement.batch import Batch, Outcome
from halfcent.state.stored import StoredTerms

STRAY = Rejection(
    Code.MALFORMED_RECORD, "record: it was written to an internal topic; publish to the input topic"
)
"""The outcome of a record in the forward topic that no worker forwarded."""


class Adapts(Protocol):
    def items_of(self, record: Record, partition: int, /) -> list[Published]:
        """Give the record once for each result of the user's function."""

    def watched(self, place: str, /) -> AbstractContextManager[None]: ...


class Decodes(Protocol):
    def identify(self, value: bytes | None, headers: Headers) -> Identity | None: ...

    def note_first_terms(self, terms: StoredTerms, /) -> None: ...

    def decode_all(
        self,
        values: Sequence[bytes],
        headers: Sequence[Headers],
        names: set[str],
        timestamps: Sequence[int],
        /,
    ) -> tuple[list[Transaction], dict[int, Rejection | None]]:
        """Give a column of transactions, and by index why a record has none. None is a skip."""

    def decode(
        self,
        value: bytes | None,
        headers: Headers,
        identity: Identity | None,
        timestamp: int | None,
        /,
    ) -> Transaction | None: ...

    def earlier_readings(
        self, transaction: Transaction, value: bytes | None, headers: Headers, /
    ) -> Iterator[tuple[Edition, Transaction]]: ...


class Read(NamedTuple):
    records: Sequence[Record]
    """As they were published, at the batch's indexes."""
    batch: Batch
    header_names: set[str]
    timestamps: Sequence[int]

    def part(self, span: slice) -> "Read":
        return Read(
            self.records[span], self.batch.part(span), self.header_names, self.timestamps[span]
        )


def read_batch(records: Sequence[Record], decoder: Decodes, bytes_max: int) -> Read:
    values = [record.value or b"" for record in records]
    headers: Sequence[Headers] = [record.headers for record in records]
    names, envelope_bytes = survey_headers(headers)
    envelope_bytes += max([len(record.key or b"") for record in records], default=0)
    oversized: dict[int, Rejection] = {}
    if max(map(len, values), default=0) + envelope_bytes > bytes_max:
        oversized = _oversized(records, values, bytes_max)
        values = [b"" if index in oversized else value for index, value in enumerate(values)]
    timestamps = [NO_TIME if (at := record.timestamp) is None else at for record in records]
    transactions, without_one = decoder.decode_all(values, headers, names, timestamps)
    batch = Batch(transactions)
    for index, rejection in (without_one | oversized).items():
        batch.outcomes[index] = rejection or Outcome.SKIPPED
    # A binary format grows on its way to JSON.
    sizes = [len(t.metadata) for t in transactions if t.metadata is not NULL]
    if max(sizes, default=0) + envelope_bytes > bytes_max:
        metadata = [bytes(t.metadata) for t in transactions]
        for index, rejection in _oversized(records, metadata, bytes_max).items():
            batch.outcomes[index] = batch.outcomes[index] or rejection
    return Read(records, batch, names, timestamps)


def read_items(records: Sequence[Record], decoder: Decodes, bytes_max: int) -> Read:
    """Where a record bears an adapter's result, that is read in its place."""
    results = [record.adapted if isinstance(record, Published) else None for record in records]
    if not any(results):
        return read_batch(records, decoder, bytes_max)
    standard = [
        Published(r.offset, r.timestamp, None, own.json, headers_of_adapted(r.headers), 0)
        if own
        else r
        for r, own in zip(records, results, strict=True)
    ]
    read = read_batch(standard, decoder, bytes_max)
    for index, own in enumerate(results):
        if own and not own.is_transaction:
            read.batch.outcomes[index] = own.rejection or Outcome.SKIPPED
        elif own and (cancellation := own.cancellation):
            read.batch.transactions[index], read.batch.outcomes[index] = cancellation, None
    names = survey_headers([record.headers for record in records])[0]
    return read._replace(records=records, header_names=names)


def read_forwards(forwards: Sequence[Record], decoder: Decodes, bytes_max: int) -> Read:
    """A forward that bears an identity is read as that one's, since a rule may go by it."""
    unwrapped = list(map(unwrap_forward, forwards))
    records = [inner or outer for inner, outer in zip(unwrapped, forwards, strict=True)]
    read = read_items(records, decoder, bytes_max)
    for index, record in enumerate(unwrapped):
        if record is None:
            read.batch.outcomes[index] = STRAY
        elif record.identity and not record.adapted and read.batch.outcomes[index] is None:
            _take_identity(read.batch, index, record, decoder)
    return read


def _take_identity(batch: Batch, index: int, record: Published, decoder: Decodes) -> None:
    transaction = batch.transactions[index]
    if record.identity != (transaction.account, transaction.id):
        try:
            again = decoder.decode(record.value, record.headers, record.identity, record.timestamp)
            batch.transactions[index] = again or transaction
        except Rejection as rejection:
            batch.outcomes[index] = rejection.detached()


def _oversized(
    records: Sequence[Record], values: Sequence[bytes], bytes_max: int
) -> dict[int, Rejection]:
    sizes = (record_size(r.key, v, r.headers) for r, v in zip(records, values, strict=True))
    return {
        index: too_large(size, bytes_max) for index, size in enumerate(sizes) if size > bytes_max
    }


def too_large(size: int, bytes_max: int) -> Rejection:
    return Rejection(
        Code.TOO_LARGE,
        f"record: {size} bytes is over the limit of {bytes_max}; shorten its metadata or headers",
    )
