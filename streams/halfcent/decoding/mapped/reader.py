"""Finding a transaction's fields in a JSON document of any shape."""

from contextlib import suppress
from typing import Any, NoReturn

from halfcent.decoding.documents.changes import (
    OLD_KEY_HEADER,
    Change,
    Effect,
    change_of,
    check_cloudevents_id,
)
from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import names_minor_units
from halfcent.decoding.mapped.extras import ExtrasReader
from halfcent.decoding.mapped.items import FieldReader
from halfcent.decoding.mapped.void import read_void
from halfcent.decoding.paths import Paths
from halfcent.decoding.values import fields
from halfcent.decoding.values.amounts import AmountReader, currency_in
from halfcent.decoding.values.numeric_ids import read_identifier
from halfcent.decoding.values.times import declared_unit, read_time_ms
from halfcent.money.currencies import currency_code
from halfcent.policies.edition import V0_3
from halfcent.policies.fields import Field
from halfcent.policies.kinds.invoice.fields import LINES
from halfcent.policies.kinds.refund.fields import REFUND_ALL, REFUND_OF, VOID_OF
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping, wanted_texts
from halfcent.records.envelope import Headers
from halfcent.records.json_paths import Located, text_of
from halfcent.records.rejection import Code, Rejection, missing
from halfcent.records.transaction import Identity, Transaction

_LATE_SNAPSHOT = (
    "it is a row of a snapshot, and may have been paid before the duplicate window began; with "
    "`only` under [input], skip the rows of snapshots, or ask for them if none has been paid"
)


class MappedReader:
    def __init__(
        self, mapping: InputMapping, rulebook: Rulebook, optional_fields: set[Field[Any]]
    ) -> None:
        """`optional_fields` are the extra ones to read, where they can be, under any policy."""
        self.optional_fields = optional_fields
        self.paths = Paths(mapping, rulebook.edition)
        self.mapping = mapping
        self.needs_time = mapping is rulebook.terms.input
        """A record of `publish` may have a time, but need not."""
        self.rulebook = rulebook
        self.amounts = AmountReader(mapping, rulebook)
        self.doubts_unit = mapping.amount_format == "auto" and names_minor_units(mapping.amount)
        self.only = {path: wanted_texts(wanted) for path, wanted in mapping.only.items()}
        self._void_path = self.paths.may_raise_doubt(VOID_OF.name) and self.paths.read[VOID_OF.name]

    def is_wanted(self, document: Document) -> bool:
        return all(
            ((value := document.find(path)) is not None and text_of(value) in wanted)
            or self._is_about_one_of_several(document, path)
            for path, wanted in self.only.items()
        )

    def _is_about_one_of_several(self, document: Document, path: str) -> bool:
        """One transaction of an array cannot have the others skipped. `read` rejects them all."""
        array = document.in_body(self.mapping.id).partition(".0.")[0]
        if self.mapping.id_header or not document.in_body(path).startswith(f"{array}.0."):
            return False
        located = document.locate(self.mapping.id)
        return located is not None and located.items_passed > 1

    def read(
        self, document: Document, headers: Headers, identity: Identity | None, record_ms: int
    ) -> Transaction:
        """Raises Rejection, naming fields by the user's own paths."""
        change = self._payable_change(document, self.mapping.amount)
        if self._void_path and document.find_set(self._void_path) not in (None, b'""'):
            return self._read_void(document, change, headers, identity, record_ms)
        amount = document.locate_value(self.mapping.amount)
        transaction = self._read_basics(document, headers, amount)
        if identity:
            transaction.account, transaction.id = identity
        self._read_time(document, transaction, record_ms)  # a rule may go by it
        name, policy = self.rulebook.policy_of(transaction)
        amount_kind = policy and policy.amount_kind
        if amount_field := amount_kind and amount_kind.amount_field():
            # That field holds the money, so its path shows which row of a change event is read.
            change = self._payable_change(document, self.mapping.path(amount_field.name))
        # A change that has passed a condition on its own mark was asked for.
        is_asked_for = change.mark in map(document.in_body, self.only)
        transaction.is_update = change.effect is Effect.UPDATES and not is_asked_for
        if (
            change.is_snapshot
            and not is_asked_for
            and record_ms > document.reading.snapshots_until_ms
        ):
            document.doubts.append((change.mark, _LATE_SNAPSHOT))
        if document.reading.edition >= V0_3:
            transaction.is_update |= OLD_KEY_HEADER in dict(headers)
            if not self.mapping.id_header:
                check_cloudevents_id(document, self.mapping.id)
        is_refund = policy is not None and self._is_refund(document, policy)
        amount = self._unless_unset(document, amount, is_refund, bool(amount_kind))
        if amount is None and is_refund:  # it takes no default currency, as its charge has one
            transaction.currency = self._stated_currency(document, None) or ""
        elif amount is None and not amount_kind:
            self._refuse_for_no_amount(document, name, policy, transaction.currency)
        else:
            self._require_currency(document, amount, transaction.currency)
        extras = ExtrasReader(
            self.paths,
            self.amounts,
            self.rulebook,
            document,
            change,
            transaction,
            amount,
            is_refund,
        )
        if policy:
            (extras.read_refund if is_refund else extras.read_payment)(policy)
        if self.optional_fields:
            extras.read_unapplied(self.optional_fields)
        extras.read_amount()
        transaction.charged = self._read_charged(document, transaction, change)
        if policy:
            extras.check(policy)
        return transaction

    def _read_void(
        self,
        document: Document,
        change: Change,
        headers: Headers,
        identity: Identity | None,
        record_ms: int,
    ) -> Transaction:
        reader = FieldReader(
            self.paths, self.amounts, document, change, Doubts(self.paths), "", False
        )
        own = self._read_account(document, headers), self._read_id(document, headers)
        void = read_void(reader, identity or own)
        void.time_ms = record_ms
        if self.mapping.time and document.locate_value(self.mapping.time):
            self._read_time(document, void, record_ms)
        return void

    def _is_refund(self, document: Document, policy: Policy) -> bool:
        link = self._find_set(document, REFUND_OF)
        if link == b'""':  # it names no charge, which only a refundable policy takes for a fault
            return bool(policy.kind(Refundable))
        return link is not None and self.paths.reads_refund_of(policy)

    def _find_set(self, document: Document, field: Field[Any]) -> bytes | None:
        return document.find_set(self.mapping.path(field.name))

    def _unless_unset(
        self, document: Document, amount: Located | None, is_refund: bool, is_invoice: bool
    ) -> Located | None:
        """Protobuf's zero is no amount where the event says in another way what it is for."""
        if not (amount and (is_refund or is_invoice) and document.may_be_unset(amount)):
            return amount
        is_all = is_refund and self._find_set(document, REFUND_ALL) == b"true"
        return None if is_all or self._find_set(document, LINES) else amount

    def _read_time(self, document: Document, transaction: Transaction, record_ms: int) -> None:
        path = self.mapping.time
        if path and (found := document.locate_value(path)):
            declared = None if found.strings_entered else document.type_at(found.names)
            unit = declared_unit(declared and declared.time_unit, self.rulebook.edition)
            unit = unit or self.mapping.time_format
            text = (declared and declared.time) or text_of(found.value)
            transaction.time_ms = read_time_ms(path, text, unit, self.rulebook.calendar)
            transaction.states_time = True
        elif path and self.needs_time:
            raise _missing(path)
        else:
            transaction.time_ms = record_ms

    def _read_charged(
        self, document: Document, transaction: Transaction, change: Change
    ) -> str | None:
        path = self.mapping.charged
        if not (path and (charged := document.locate_value(path))):
            return None
        return self.amounts.read(
            path, charged, document.type_at, self.rulebook.settled_currency(transaction), change
        )

    def identify(self, document: Document, headers: Headers) -> Identity:
        identifier = self._read_id(document, headers)
        with suppress(Rejection):
            return self._read_account(document, headers), identifier
        return None, identifier

    def _payable_change(self, document: Document, path: str) -> Change:
        change = change_of(document, path, self.mapping.account)
        if change.effect is Effect.DELETES:
            raise Rejection(
                Code.EMPTY_RECORD,
                "record: it is a delete or a tombstone, which never settles money; skip these "
                "with `only` under [input], and publish a reversal as a new transaction",
            )
        if change.rows > 1:
            raise _several(path, change.rows)
        return change

    def _read_basics(
        self, document: Document, headers: Headers, amount: Located | None
    ) -> Transaction:
        """Of several faults, name the id's, and then a missing amount: the shape may be strange."""
        identifier = self._read_id(document, headers)
        try:
            return self._read_all_but_amount(document, headers, identifier, amount)
        except Rejection:
            if amount is None and document.find(self.mapping.path(LINES.name)) is None:
                raise _missing(self.mapping.amount) from None
            raise

    def _read_all_but_amount(
        self, document: Document, headers: Headers, identifier: str, amount: Located | None
    ) -> Transaction:
        mapping, policy = self.mapping, document.find(self.mapping.policy)
        currency = self._stated_currency(document, amount)
        return Transaction(
            identifier,
            "",
            (self.rulebook.default_currency or "") if currency is None else currency,
            self._read_account(document, headers),
            fields.policy_name(fields.read_text(mapping.policy, policy)) if policy else None,
            fields.read_metadata(mapping.metadata, document.find(mapping.metadata)),
        )

    def _refuse_for_no_amount(
        self, document: Document, name: str, policy: Policy | None, currency: str
    ) -> NoReturn:
        mapping = self.mapping
        if policy is None and any(
            map(document.find, map(mapping.path, (LINES.name, REFUND_OF.name)))
        ):
            self.rulebook.plan(name, currency)  # a mistyped policy is the fault
        if document.find(lines := mapping.path(LINES.name)):
            remedy = f"policy {name} does not read {lines}, so choose one for invoices: `invoice`"
            raise missing(mapping.amount, remedy)
        raise _missing(mapping.amount)

    def _require_currency(self, document: Document, amount: Located | None, currency: str) -> None:
        if not currency and self._stated_currency(document, amount) is None:
            raise missing(self.mapping.currency, "add it, or set default_currency")

    def _read_id(self, document: Document, headers: Headers) -> str:
        if header := self.mapping.id_header:
            if identifier := fields.read_header("id", header, headers):
                return identifier
            raise missing(f"id (header {header})")
        if (located := document.locate_value(self.mapping.id)) is None:
            raise _missing(self.mapping.id)
        if located.items_passed > 1:
            raise _several(self.mapping.id, located.items_passed)
        return read_identifier(self.mapping.id, located, document)

    def _read_account(self, document: Document, headers: Headers) -> str | None:
        if header := self.mapping.account_header:
            return fields.read_header("account", header, headers)
        located = document.locate_value(self.mapping.account)
        return read_identifier(self.mapping.account, located, document) if located else None

    def _stated_currency(self, document: Document, amount: Located | None) -> str | None:
        path = self.mapping.currency
        if value := document.find(path):
            return currency_code(fields.read_text(path, value))
        return currency_in(amount.value if amount else None)


def _several(path: str, count: int) -> Rejection:
    return Rejection(
        Code.INVALID_FIELD,
        f"{path}: the record holds {count} transactions in an array, and only one could settle; "
        "have the producer send one in each record",
    )


def _missing(path: str) -> Rejection:
    return missing(path, "add it, or give its path under [input]")
