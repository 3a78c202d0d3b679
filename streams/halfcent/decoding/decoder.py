"""Reading one record's value: a quick path for the usual shape, and a thorough one for the rest."""

import codecs
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, cast

import msgspec
from msgspec import Meta, Raw, Struct

from halfcent.decoding import fields
from halfcent.decoding.connect import Document
from halfcent.decoding.mapped import MappedReader
from halfcent.money.amounts import are_plain, is_plain
from halfcent.money.modes import ALIASES
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import Headers, Identity
from halfcent.records.json_paths import decode_members
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import METADATA_DEPTH_MAX, NULL, Name, Transaction

if TYPE_CHECKING:
    from halfcent.decoding.avro import AvroReader

UNMAPPED_HEADER = ("halfcent.unmapped", b"true")
"""Marks a record that has the standard fields, whatever [input] says. `publish` sets it."""

_Integer = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_BARE_NON_NUMBER = re.compile(rb'"amount"\s*:\s*([+-]?(?:NaN|Infinity))')


class _Usual(Struct, gc=False):
    """Has the attributes of Transaction, and stands in for one once they are checked."""

    id: Name | _Integer
    amount: Any
    currency: str | None = None
    account: Name | _Integer | None = None
    policy: str | None = None
    metadata: Raw = NULL
    # Marks of change data capture. Any of them sends the record down the thorough path.
    op: None = None
    flattened_op: None = msgspec.field(default=None, name="__op")
    deleted: None = msgspec.field(default=None, name="__deleted")

    key = Transaction.key


class _Tidy(_Usual, gc=False):
    """With no integers to turn into strings."""

    id: Name
    amount: Any
    account: Name | None = None


_decode_tidy = msgspec.json.Decoder(_Tidy, float_hook=str).decode
_decode_usual = msgspec.json.Decoder(_Usual, float_hook=str).decode
_UNUSUAL = (msgspec.DecodeError, ValueError, TypeError, RecursionError)


def _check_depth(metadata: Raw) -> None:
    if len(metadata) > 2 * METADATA_DEPTH_MAX:
        fields.read_metadata("metadata", bytes(metadata))


def is_avro(value: bytes | None) -> bool:
    """Whether the value starts as the Confluent wire format does: a zero, then a schema id."""
    return value is not None and len(value) >= 5 and value[0] == 0


class Decoder:
    def __init__(self, rulebook: Rulebook, avro: "AvroReader | None" = None) -> None:
        self._currencies = rulebook.decimals
        self._default_currency = rulebook.default_currency
        self._mapping = rulebook.terms.input
        self._mapped = MappedReader(self._mapping, rulebook)
        self._unmapped = MappedReader(InputMapping(), rulebook)
        self._avro = avro
        self._is_mapped = self._mapping != InputMapping()
        self.decode = self.decode_thoroughly if self._is_mapped else self._decode_quickly

    def decode_if_tidy(self, values: Sequence[bytes]) -> list[Transaction] | None:
        """Read a batch by the column, if nothing in it needs a change or a second look."""
        if self._is_mapped:
            return None
        try:
            b"\n".join(values).decode()
            batch = list(map(_decode_tidy, values))
            is_tidy = (
                are_plain([usual.amount for usual in batch])
                and {usual.currency for usual in batch} <= self._currencies.keys()
                and {usual.policy for usual in batch}.isdisjoint(ALIASES)
            )
            for metadata in [usual.metadata for usual in batch if usual.metadata is not NULL]:
                _check_depth(metadata)
        except (*_UNUSUAL, Rejection):
            return None
        return cast(list[Transaction], batch) if is_tidy else None

    def _decode_quickly(self, value: bytes | None, headers: Headers) -> Transaction:
        """Accept what is plainly right. All doubts, and all rejections, go the thorough way."""
        try:
            usual = _decode_usual(value)  # type: ignore[arg-type]  # None is a TypeError
            if not value.isascii():  # type: ignore[union-attr]
                value.decode()  # type: ignore[union-attr]
        except _UNUSUAL:
            return self.decode_thoroughly(value, headers)
        if type(usual.amount) is int:
            usual.amount = str(usual.amount)
        if type(usual.amount) is not str or not is_plain(usual.amount):
            return self.decode_thoroughly(value, headers)
        if usual.currency not in self._currencies:
            given = usual.currency
            usual.currency = (
                self._default_currency if given is None else fields.currency_code(given)
            )
            if not usual.currency:
                return self.decode_thoroughly(value, headers)
        if type(usual.id) is int:
            usual.id = str(usual.id)
        if type(usual.account) is int:
            usual.account = str(usual.account)
        if usual.policy is not None:
            usual.policy = fields.policy_name(usual.policy)
        if usual.metadata is not NULL:
            _check_depth(usual.metadata)
        return usual  # type: ignore[return-value]

    def decode_thoroughly(self, value: bytes | None, headers: Headers) -> Transaction:
        """Raises Rejection, and nothing else, whatever the bytes."""
        if is_avro(value):
            value = self._avro_to_json(cast(bytes, value))
        value = (value or b"").removeprefix(codecs.BOM_UTF8).strip()
        if value in (b"", b"null"):
            raise Rejection(
                Code.EMPTY_RECORD, "record: its value is empty or null; publish a JSON object"
            )
        reader = self._unmapped if UNMAPPED_HEADER in headers else self._mapped
        try:
            value.decode()
            return reader.read(Document(decode_members(value)), headers)
        except UnicodeDecodeError as error:
            problem = f"it is not UTF-8 (byte {error.start})"
        except msgspec.ValidationError:
            problem = "it is not a JSON object"
        except msgspec.DecodeError as error:
            if bare := _BARE_NON_NUMBER.search(value):
                fields.checked_amount("amount", bare[1].decode())
            problem = f"it is not JSON ({str(error).removeprefix('JSON is malformed: ')})"
        except RecursionError:
            raise fields.too_deep("metadata or another field") from None
        raise Rejection(
            Code.MALFORMED_RECORD, f"record: {problem}; publish one JSON object in UTF-8"
        )

    def identify(self, value: bytes | None, headers: Headers) -> Identity | None:
        """Give a record's account and id as far as they can be read, even if the rest cannot."""
        reader = self._unmapped if UNMAPPED_HEADER in headers else self._mapped
        try:
            text = self._avro_to_json(value) if value and is_avro(value) else value or b""
            members = decode_members(text.removeprefix(codecs.BOM_UTF8))
            return reader.identify(Document(members), headers)
        except (*_UNUSUAL, Rejection):
            return None

    def _avro_to_json(self, value: bytes) -> bytes:
        if self._avro is None:
            raise Rejection(
                Code.MALFORMED_RECORD,
                "record: it looks like Avro in the Confluent wire format (schema id "
                f"{int.from_bytes(value[1:5])}); set schema_registry_url to read it",
            )
        return self._avro.to_json(value, self._mapping.amount)
