"""Records that a Schema Registry describes, as far as the decoder has to know them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from halfcent.decoding.documents.declared import Schema
from halfcent.records.envelope import SCHEMA_ID_HEADER, Headers


class Doubt(NamedTuple):
    """Why a schema may not be the one that its record was written with."""

    problem: str
    is_refusal: bool = False
    """Whether it surely is another."""


class Unframed(NamedTuple):
    json: bytes
    schema: Schema
    doubt: Doubt | None = None


class Unframes(Protocol):
    def is_missing_any(self, records: Iterable[tuple[bytes | None, Headers]], /) -> bool:
        """Whether `fetch` has anything to do for these values and headers."""

    def fetch(self, records: Iterable[tuple[bytes | None, Headers]], /) -> None:
        """Get their schemas. Blocks, and raises UnreachableError."""

    def unframe(self, value: bytes, headers: Headers, /) -> Unframed:
        """Does no I/O, and raises Rejection."""


def is_framed(value: bytes | None, headers: Headers) -> bool:
    """Whether a schema id is in a header, or starts the value as in Confluent's wire format."""
    if not value:
        return False
    return (len(value) >= 5 and value[0] == 0) or id_header(headers) is not None


def id_header(headers: Headers) -> bytes | None:
    for name, value in reversed(headers):
        if name == SCHEMA_ID_HEADER and value:
            return value
    return None


def may_start_with_id(values: Sequence[bytes]) -> bool:
    """A quick look at a batch: a value that starts with a zero byte sorts before any JSON."""
    return min(filter(None, values), default=b"").startswith(b"\0")
