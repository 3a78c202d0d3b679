"""From a batch of records to its transactions, and the records that have none."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from halfcent.records.envelope import Headers, Record, headers_size, record_size
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction

R = TypeVar("R", bound=Record)


class Decodes(Protocol):
    def decode(self, value: bytes | None, headers: Headers, /) -> Transaction: ...
    def decode_if_tidy(self, values: Sequence[bytes], /) -> list[Transaction] | None: ...


class Read(NamedTuple, Generic[R]):
    records: Sequence[R]
    transactions: Sequence[Transaction]
    rejected: list[tuple[Record, Rejection]]


def read_batch(records: Sequence[R], decoder: Decodes, bytes_max: int) -> Read[R]:
    values = [record.value or b"" for record in records]
    size_bound = (
        max(map(len, values), default=0)
        + max([len(record.key or b"") for record in records], default=0)
        + max([headers_size(r.headers) for r in records if r.headers], default=0)
    )
    if size_bound <= bytes_max and (tidy := decoder.decode_if_tidy(values)):
        return Read(records, tidy, [])
    readable, transactions = [], []
    rejected: list[tuple[Record, Rejection]] = []
    for record, value in zip(records, values, strict=True):
        try:
            if size_bound > bytes_max:
                _check_size(record, value, bytes_max)
            transaction = decoder.decode(value, record.headers)
            if len(transaction.metadata) > len(value):  # Avro grows on its way to JSON
                _check_size(record, bytes(transaction.metadata), bytes_max)
            transactions.append(transaction)
            readable.append(record)
        except Rejection as rejection:
            rejected.append((record, rejection.detached()))
    return Read(readable, transactions, rejected)


def _check_size(record: Record, value: bytes, bytes_max: int) -> None:
    if (size := record_size(record.key, value, record.headers)) > bytes_max:
        raise too_large(size, bytes_max)


def too_large(size: int, bytes_max: int) -> Rejection:
    return Rejection(
        Code.TOO_LARGE,
        f"record: {size} bytes is over the limit of {bytes_max}; shorten its metadata or headers",
    )
