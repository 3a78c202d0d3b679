"""Finding a transaction's fields in a JSON document of any shape."""

from contextlib import suppress

from halfcent.decoding import fields
from halfcent.decoding.amounts import AmountReader, currency_in
from halfcent.decoding.changes import Change, Effect, change_of
from halfcent.decoding.document import Document
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping, wanted_texts
from halfcent.records.envelope import Headers, Identity
from halfcent.records.json_paths import Located, text_of
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


class MappedReader:
    def __init__(self, mapping: InputMapping, rulebook: Rulebook) -> None:
        self.mapping = mapping
        self.rulebook = rulebook
        self.amounts = AmountReader(mapping, rulebook)
        self.only = {path: wanted_texts(wanted) for path, wanted in mapping.only.items()}

    def is_wanted(self, document: Document) -> bool:
        found = ((document.find(path), wanted) for path, wanted in self.only.items())
        return all(value is not None and text_of(value) in wanted for value, wanted in found)

    def read(self, document: Document, headers: Headers) -> Transaction:
        """Raises Rejection, naming fields by the user's own paths."""
        mapping = self.mapping
        change = change_of(document, mapping.amount)
        if change.effect is Effect.DELETES:
            raise Rejection(
                Code.EMPTY_RECORD,
                "record: it is a delete or a tombstone, which never settles money; skip these "
                "with `only` under [input], and publish a reversal as a new transaction",
            )
        identifier = self._read_id(document, headers)
        located = _required(document, mapping.amount)
        currency = self._read_currency(document, located)
        amount = self.amounts.read(
            mapping.amount, located, document.declared, currency, change.is_from_connect
        )
        account, policy = self._read_account(document, headers), document.find(mapping.policy)
        return Transaction(
            identifier,
            amount,
            currency,
            account,
            fields.policy_name(fields.read_text(mapping.policy, policy)) if policy else None,
            fields.read_metadata(mapping.metadata, document.find(mapping.metadata)),
            self._is_unasked_update(document, change),
        )

    def identify(self, document: Document, headers: Headers) -> Identity:
        identifier = self._read_id(document, headers)
        with suppress(Rejection):
            return self._read_account(document, headers), identifier
        return None, identifier

    def _is_unasked_update(self, document: Document, change: Change) -> bool:
        """An update that has passed a condition on its own mark was asked for."""
        return change.effect is Effect.UPDATES and change.mark not in map(
            document.in_body, self.only
        )

    def _read_id(self, document: Document, headers: Headers) -> str:
        if header := self.mapping.id_header:
            if identifier := fields.read_header("id", header, headers):
                return identifier
            raise fields.missing(f"id (header {header})")
        located = _required(document, self.mapping.id)
        if located.items_passed > 1:
            raise Rejection(
                Code.INVALID_FIELD,
                f"{self.mapping.id}: the record holds {located.items_passed} transactions in an "
                "array, and only one could settle; have the producer send one in each record",
            )
        return fields.read_name(self.mapping.id, located.value)

    def _read_account(self, document: Document, headers: Headers) -> str | None:
        if header := self.mapping.account_header:
            return fields.read_header("account", header, headers)
        value = document.find(self.mapping.account)
        return fields.read_name(self.mapping.account, value) if value else None

    def _read_currency(self, document: Document, amount: Located) -> str:
        path = self.mapping.currency
        if value := document.find(path):
            return fields.currency_code(fields.read_text(path, value))
        if currency := currency_in(amount.value) or self.rulebook.default_currency:
            return currency
        raise fields.missing(path, "add it, or set default_currency")


def _required(document: Document, path: str) -> Located:
    located = document.locate(path)
    if located is None or located.value == b"null":
        raise fields.missing(path, "add it, or give its path under [input]")
    return located
