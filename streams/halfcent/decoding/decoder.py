"""From records to transactions: plain payments by the column, and the rest one by one."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import msgspec
from msgspec.structs import replace

from halfcent.columns import pick, spread
from halfcent.decoding.columns.framed import prepare_for_columns, unframe_all
from halfcent.decoding.columns.reader import BatchReader
from halfcent.decoding.documents.changes import OLD_KEY_HEADER
from halfcent.decoding.documents.declared import Schema, no_schema
from halfcent.decoding.documents.document import Document
from halfcent.decoding.documents.malformed import is_utf8, malformed
from halfcent.decoding.mapped.reader import MappedReader
from halfcent.decoding.reading import log_once, reading_of
from halfcent.decoding.registry.framing import Unframed, Unframes, is_framed, may_start_with_id
from halfcent.decoding.shapes import UnsuitedMappingError
from halfcent.decoding.standard.reader import Plain, StandardReader
from halfcent.decoding.values import fields
from halfcent.policies.edition import V0_3, Edition
from halfcent.policies.kinds.registry import FIELDS
from halfcent.policies.rulebook import Rulebook
from halfcent.records.adapted import Adapted
from halfcent.records.envelope import (
    SCHEMA_ID_HEADER,
    TIME_HEADER,
    UNMAPPED_HEADER,
    Headers,
    headers_of_adapted,
    time_of,
)
from halfcent.records.json_paths import decode_members
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import NO_TIME, UNREAD, Identity, Transaction
from halfcent.settings.model import Settings
from halfcent.state.stored import StoredTerms

_HEADERS_OF_MAPPED_RECORDS = {OLD_KEY_HEADER, SCHEMA_ID_HEADER}
_starts_as_envelope = re.compile(rb'\s*\{\s*"(?:schema|payload)"').match


class Decoder:
    def __init__(
        self,
        rulebook: Rulebook,
        registry: Unframes | None = None,
        reads_all: bool = False,
        logs_warnings: bool = False,
    ) -> None:
        """With `reads_all`, extra fields that no policy asks for are kept too, to pass them on."""
        optional = set(FIELDS) if reads_all else rulebook.compared_fields
        self._mapped = MappedReader(rulebook.terms.input, rulebook, optional)
        self._unmapped = MappedReader(self._mapped.paths.as_published(), rulebook, optional)
        self._registry = registry
        self._reading = reading_of(rulebook, None)
        self._logs_warnings = logs_warnings
        self._typed_readers: dict[MappedReader, StandardReader | None] = {}
        self._first_terms: StoredTerms | None = None
        self._earlier: dict[Edition, Decoder] = {}

    def note_first_terms(self, terms: StoredTerms) -> None:
        """Say when the app began, and under which edition."""
        self._first_terms = terms
        self._reading = reading_of(self._mapped.rulebook, terms)

    def decode_all(
        self,
        values: Sequence[bytes],
        headers: Sequence[Headers],
        names: set[str],
        timestamps: Sequence[int] = (),
    ) -> tuple[list[Transaction], dict[int, Rejection | None]]:
        """Give a transaction for each record, and by index why a record has none: see `decode`.

        Such a record has `UNREAD` in the column. `names` has the name of every header.
        """
        timestamps = timestamps or [NO_TIME] * len(values)
        unframed = self._unframe_all(values, headers, names)
        reader, deferred = self._mapped, set()
        if SCHEMA_ID_HEADER in names:
            deferred = {
                p
                for p, record in enumerate(zip(values, headers, strict=True))
                if p not in unframed and is_framed(*record)
            }
        for name in names & {OLD_KEY_HEADER, TIME_HEADER}:
            deferred.update(p for p, pairs in enumerate(headers) if name in dict(pairs))
        if UNMAPPED_HEADER[0] in names:
            # The first record chooses the batch's reader. Those that need the other are deferred.
            reader = self._reader_for(headers[0])
            deferred.update(
                p for p, pairs in enumerate(headers) if self._reader_for(pairs) is not reader
            )
        transactions, skipped = self._read_by_column(
            reader, values, headers, timestamps, unframed, deferred
        )
        without_transaction: dict[int, Rejection | None] = dict.fromkeys(skipped)
        plain = {
            p: Plain(values[p], headers[p], None, time_of(timestamps[p], headers[p]))
            for p in deferred
            if p not in unframed and self._is_plain(values[p], headers[p], reader)
        }
        typed = self._read_typed(reader, plain)
        for index in sorted(deferred):
            transactions[index] = UNREAD
            try:
                transaction = typed.get(index) or self._read_mapped(
                    unframed.get(index) or self.unframed(values[index], headers[index]),
                    headers[index],
                    None,
                    timestamps[index],
                )
                if transaction:
                    transactions[index] = transaction
                else:
                    without_transaction[index] = None
            except Rejection as rejection:
                without_transaction[index] = rejection.detached()
        return transactions, without_transaction

    def _unframe_all(
        self, values: Sequence[bytes], headers: Sequence[Headers], names: set[str]
    ) -> dict[int, Unframed]:
        if self._registry and (SCHEMA_ID_HEADER in names or may_start_with_id(values)):
            return unframe_all(self._registry, values, headers)
        return {}

    def _read_by_column(
        self,
        reader: MappedReader,
        values: Sequence[bytes],
        headers: Sequence[Headers],
        timestamps: Sequence[int],
        unframed: dict[int, Unframed],
        deferred: set[int],
    ) -> tuple[list[Transaction], set[int]]:
        """Give transactions, not to be used where deferred, and the positions that `only` skips."""
        time_units: dict[int, str | None] = {}
        is_enveloped = bool(values and _starts_as_envelope(values[0]))
        batch = self._batch_readers.get((reader, is_enveloped))
        if batch and unframed and not is_enveloped:
            time_units = prepare_for_columns(unframed, reader.mapping, deferred)
            values = [unframed[p].json if p in unframed else v for p, v in enumerate(values)]
        else:
            deferred.update(unframed)
        if batch is None or len(deferred) == len(values):
            deferred.update(range(len(values)))
            return [UNREAD] * len(values), set()
        if not all(map(bytes.isascii, values)):
            not_text = {p for p, value in enumerate(values) if not is_utf8(value)}
            deferred.update(not_text)
            values = [b"" if p in not_text else value for p, value in enumerate(values)]
        positions: Sequence[int] = range(len(values))
        if skipped := batch.unwanted(values, deferred):
            positions = [p for p in positions if p not in skipped and p not in deferred]
        results: list[Transaction] = []
        if positions:
            deferred_among_wanted: set[int] = set()
            results = batch.read(
                pick(values, positions),
                pick(headers, positions),
                pick(timestamps, positions),
                self._reading,
                deferred_among_wanted,
                map(time_units.get, positions),
            )
            deferred.update(positions[p] for p in deferred_among_wanted)
        transactions = spread(results, positions, len(values), UNREAD)
        # The types of extra fields have not been asked for.
        deferred.update(p for p in unframed if transactions[p].extras)
        return transactions, skipped

    def decode(
        self,
        value: bytes | None,
        headers: Headers,
        identity: Identity | None = None,
        timestamp: int | None = None,
        types: Schema | None = None,
    ) -> Transaction | None:
        """Gives None for a record that `only` leaves out. Raises Rejection, whatever the bytes.

        An `identity` takes the place of the record's own, and `types` that of its schema.
        """
        reader = self._reader_for(headers)
        if value and not types and self._is_plain(value, headers, reader):
            record = Plain(value, headers, identity, time_of(timestamp, headers))
            if typed := self._read_typed(reader, {0: record}):
                return typed[0]
        unframed = self.unframed(value, headers)
        if types:
            unframed = unframed._replace(schema=types)
        return self._read_mapped(unframed, headers, identity, timestamp)

    def decode_adapted(
        self, adapted: Adapted, headers: Headers, timestamp: int | None
    ) -> Transaction | None:
        """Read what an adapter made of a record with these headers. Raises Rejection."""
        if rejection := adapted.rejection:
            raise rejection
        if not adapted.is_transaction:
            return None
        own_headers = headers_of_adapted(headers)
        return adapted.cancellation or self.decode(adapted.json, own_headers, None, timestamp)

    def _is_plain(self, value: bytes, headers: Headers, reader: MappedReader) -> bool:
        """Whether it is for the typed reader of that mapping to try."""
        if headers and not _HEADERS_OF_MAPPED_RECORDS.isdisjoint(dict(headers)):
            return False
        return self._reader_for(headers) is reader and is_utf8(value)

    def _read_typed(
        self, reader: MappedReader, records: dict[int, Plain]
    ) -> dict[int, Transaction]:
        if records and reader not in self._typed_readers:
            try:
                self._typed_readers[reader] = StandardReader(reader)
            except UnsuitedMappingError:
                self._typed_readers[reader] = None
        typed = self._typed_readers.get(reader)
        return typed.read_all(records) if typed else {}

    def _read_mapped(
        self, unframed: Unframed, headers: Headers, identity: Identity | None, timestamp: int | None
    ) -> Transaction | None:
        reader = self._reader_for(headers)
        text, schema, doubt = unframed
        if doubt and doubt.is_refusal and self._reading.edition >= V0_3:
            raise Rejection(Code.MALFORMED_RECORD, f"record: {doubt.problem}")
        if text in (b"", b"null"):
            if reader.only:
                return None
            raise Rejection(
                Code.EMPTY_RECORD, "record: its value is empty or null; publish a JSON object"
            )
        try:
            text.decode()
            document = Document(decode_members(text), schema, self._reading)
            if doubt:
                document.doubts.append(("record", doubt.problem))
            if not reader.is_wanted(document):
                return None
            transaction = reader.read(document, headers, identity, time_of(timestamp, headers))
            for code, path, message, _ in transaction.warnings if self._logs_warnings else ():
                log_once(reader.rulebook, f"{code} {path}", f"{code}: {message}")
            return transaction
        except (UnicodeDecodeError, msgspec.DecodeError) as error:
            raise malformed(text, error) from None
        except RecursionError:
            raise fields.too_deep("metadata or another field") from None

    def earlier_readings(
        self, transaction: Transaction, value: bytes | None, headers: Headers
    ) -> Iterator[tuple[Edition, Transaction]]:
        """Read a transaction's record as of each edition that the app has had, oldest first."""
        first, identity = self._first_terms, (transaction.account, transaction.id)
        for edition in Edition if transaction.extras else ():  # they differ only in those
            if first and first.edition_in_force <= edition < self._reading.edition:
                with suppress(Rejection):
                    decoder = self._as_of(edition, first)
                    if then := decoder.decode(value, headers, identity, transaction.time_ms):
                        yield edition, then

    def _as_of(self, edition: Edition, first: StoredTerms) -> "Decoder":
        if edition not in self._earlier:
            current = self._mapped.rulebook
            terms = replace(current.terms, input=current.terms.input.as_of(edition))
            rulebook = Rulebook(terms, current.iso_decimals, edition)
            self._earlier[edition] = Decoder(rulebook, self._registry)
            self._earlier[edition].note_first_terms(first)
        return self._earlier[edition]

    def identify(self, value: bytes | None, headers: Headers) -> Identity | None:
        """Give a record's account and id as far as they can be read, even if the rest cannot."""
        with suppress(msgspec.DecodeError, ValueError, RecursionError, Rejection):
            text, schema, _ = self.unframed(value, headers)
            document = Document(decode_members(text), schema, self._reading)
            return self._reader_for(headers).identify(document, headers)
        return None

    def mapped_json(self, value: bytes | None, headers: Headers) -> bytes:
        """Give the JSON that the paths under [input] apply to, or nothing if there is none."""
        with suppress(Rejection):
            return b"" if UNMAPPED_HEADER in headers else self.unframed(value, headers).json
        return b""

    @cached_property
    def _batch_readers(self) -> dict[tuple[MappedReader, bool], BatchReader]:
        found = {}
        for reader in (self._mapped, self._unmapped):
            for is_enveloped in (False, True):
                with suppress(UnsuitedMappingError):
                    found[reader, is_enveloped] = BatchReader(reader, is_enveloped)
        return found

    def _reader_for(self, headers: Headers) -> MappedReader:
        return self._unmapped if UNMAPPED_HEADER in headers else self._mapped

    def unframed(self, value: bytes | None, headers: Headers) -> Unframed:
        # With no registry to ask, JSON that has its schema's id in a header is still JSON.
        is_json = self._registry is None and (value or b"").startswith(b"{")
        if is_json or not (value and is_framed(value, headers)):
            return Unframed((value or b"").removeprefix(codecs.BOM_UTF8).strip(), no_schema)
        if self._registry is None:
            raise Rejection(
                Code.MALFORMED_RECORD,
                "record: it looks like Avro, Protobuf or JSON with the id of a registered schema; "
                "set schema_registry_url to read it",
            )
        return self._registry.unframe(value, headers)


def schema_reader(settings: Settings) -> Unframes | None:
    if settings.schema_registry_url is None:
        return None
    from halfcent.decoding.registry.client import Registry
    from halfcent.decoding.registry.lookup import Lookup
    from halfcent.decoding.registry.reader import RegistryReader

    subject = settings.schema_registry_subject or f"{settings.topic}-value"
    return RegistryReader(Lookup(Registry(settings), subject))
