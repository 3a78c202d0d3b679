"""Finding a transaction's fields in a JSON document of any shape."""

from contextlib import suppress

from halfcent.decoding import connect, fields
from halfcent.decoding.connect import Document
from halfcent.errors import shown
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import Headers, Identity
from halfcent.records.json_paths import text_of
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction


class MappedReader:
    def __init__(self, mapping: InputMapping, rulebook: Rulebook) -> None:
        self._mapping = mapping
        self._rulebook = rulebook

    def read(self, document: Document, headers: Headers) -> Transaction:
        """Raises Rejection, naming fields by the user's own paths."""
        mapping = self._mapping
        if document.is_deletion:
            raise Rejection(
                Code.EMPTY_RECORD,
                "record: it is a delete or a tombstone, which never settles money; "
                "filter these out upstream, and publish a reversal as a new transaction",
            )
        identifier = self._read_id(document, headers)
        amount = document.find(mapping.amount)
        if amount is None:
            raise fields.missing(mapping.amount, "add it, or give its path under [input]")
        currency = self._read_currency(document)
        account, policy = document.find(mapping.account), document.find(mapping.policy)
        return Transaction(
            identifier,
            fields.checked_amount(mapping.amount, self._amount_text(document, amount, currency)),
            currency,
            None if account is None else fields.read_name(mapping.account, account),
            None
            if policy is None
            else fields.policy_name(fields.read_text(mapping.policy, policy)),
            fields.read_metadata(mapping.metadata, document.find(mapping.metadata)),
        )

    def identify(self, document: Document, headers: Headers) -> Identity:
        account = document.find(self._mapping.account)
        identifier = self._read_id(document, headers)
        with suppress(Rejection):
            return (fields.read_name("account", account) if account else None), identifier
        return None, identifier

    def _read_id(self, document: Document, headers: Headers) -> str:
        header = self._mapping.id_header
        if header is None:
            value = document.find(self._mapping.id)
            if value is None:
                raise fields.missing(self._mapping.id, "add it, or give its path under [input]")
            return fields.read_name(self._mapping.id, value)
        field = f"id (header {header})"
        value = dict(headers).get(header)
        if value is None:
            raise fields.missing(field)
        try:
            return fields.checked_name(field, value.decode())
        except UnicodeDecodeError:
            raise Rejection(Code.INVALID_FIELD, f"{field}: it is not UTF-8; send text") from None

    def _read_currency(self, document: Document) -> str:
        path = self._mapping.currency
        value = document.find(path)
        if value is not None:
            return fields.currency_code(fields.read_text(path, value))
        if self._rulebook.default_currency:
            return self._rulebook.default_currency
        raise fields.missing(path, "add it, or set default_currency")

    def _amount_text(self, document: Document, value: bytes, currency: str) -> str:
        path, form = self._mapping.amount, self._mapping.amount_format
        if value.startswith(b"{") and (text := connect.variable_scale_text(path, value)):
            return text
        text = text_of(value)
        if value.startswith(b'"'):
            schema = document.field_schema(path)
            if schema.is_bytes if schema else form == "base64":
                scale = (schema and schema.scale) or self._mapping.amount_scale
                if scale is None:
                    raise connect.unknown_scale(path, text)
                return connect.bytes_text(path, text, str(scale))
            # Without its schema, a change event's "1234" could as well be three bytes.
            is_doubtful = document.is_change_event or text.endswith("=")
            if form == "auto" and not schema and is_doubtful and connect.could_be_base64(text):
                raise connect.unknown_scale(path, text)
        if form == "scaled":
            return f"{fields.checked_amount(path, text)}E-{self._mapping.amount_scale}"
        if form == "minor_units":
            return f"{fields.checked_amount(path, text)}E-{self._minor_decimals(currency)}"
        return text

    def _minor_decimals(self, currency: str) -> int:
        decimals = self._rulebook.decimals.get(currency)
        if decimals is None:
            is_known = currency in self._rulebook.decimals
            raise Rejection(
                Code.NO_MINOR_UNIT if is_known else Code.UNKNOWN_CURRENCY,
                f"currency: {shown(currency)} has no known minor unit to count the amount in; "
                "correct it, or give it decimals under [currencies]",
            )
        return decimals
