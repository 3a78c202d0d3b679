"""Reading a record that fits the generated Structs.

It gives up on any other record, and on one that the checks find fault with. `MappedReader` then
reads that record, and puts the fault into words. A seeded test holds the two to one result.
"""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from halfcent.decoding.doubts.checks import ReadEvent, add_up, checked_figure, run_checks
from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import is_refund_link
from halfcent.decoding.doubts.remarks import says_refund
from halfcent.decoding.mapped.reader import MappedReader
from halfcent.decoding.shapes import DECODING_ERRORS, Number, UnsuitedMappingError
from halfcent.decoding.standard.structs import Structs
from halfcent.decoding.values import fields
from halfcent.decoding.values.times import read_time_ms
from halfcent.money.currencies import currency_code
from halfcent.policies.fields import Form
from halfcent.policies.policy import Policy
from halfcent.records.envelope import Headers
from halfcent.records.extras import Extras, Part
from halfcent.records.json_paths import text_of
from halfcent.records.rejection import Rejection, missing
from halfcent.records.transaction import Identity, Transaction

_FAULTS = (*DECODING_ERRORS, Rejection)


class _MisfitError(ValueError):
    """Only `MappedReader` can tell what becomes of this record."""


class Plain(NamedTuple):
    """A record that is JSON with no schema."""

    text: bytes
    headers: Headers
    identity: Identity | None
    time_ms: int


class _Event:
    """One record on its way. No message of this reader is shown, so it names nothing."""

    sent: dict[str, Any]
    stated: dict[str, Any]
    """The table's fields that it has: as they were decoded, and then their values."""
    transaction: Transaction
    currency: str
    policy_name: str
    policy: Policy
    own_amount: str | None

    def __init__(self, position: int, record: Plain) -> None:
        self.position, self.record = position, record

    def label(self, part: Part | None, member: str = "") -> str:
        return ""

    def missing(self, part: Part, member: str, remedy: str) -> Rejection:
        return missing(member)


class StandardReader:
    """Raises UnsuitedMappingError."""

    def __init__(self, reader: MappedReader) -> None:
        tested = [path.rpartition(".")[2] for path in reader.only]
        is_telling = any(is_refund_link(n) or reader.paths.may_be_miscased(n) for n in tested)
        if reader.doubts_unit or is_telling:
            raise UnsuitedMappingError
        self._reader = reader
        self._paths, self._mapping, self._rulebook = reader.paths, reader.mapping, reader.rulebook
        self._structs = Structs(reader.paths, self._read_figure)

    def read_all(self, records: Mapping[int, Plain]) -> dict[int, Transaction]:
        """Leaves out the records that it gives up on."""
        events = [_Event(position, record) for position, record in records.items()]
        # To take all through one step before the next keeps the processor's caches warm.
        events = self._convert(_passing(self._decode, events))
        events = _passing(self._check, _passing(self._add_up, events))
        return {event.position: event.transaction for event in events}

    def _decode(self, event: _Event) -> None:
        text, headers, identity, time_ms = event.record
        event.sent = sent = self._structs.decode(text)
        event.stated = {n: sent[n] for n in self._structs.converters if sent[n] is not None}
        event.transaction = transaction = self._read_basics(event.sent, headers, time_ms)
        if identity:
            transaction.account, transaction.id = identity
        event.policy_name, policy = self._rulebook.policy_of(transaction)
        event.currency, event.own_amount = transaction.currency, event.sent["amount"]
        if policy is None or (event.own_amount is None and not policy.amount_kind):
            raise _MisfitError
        event.policy = policy
        if event.own_amount is not None:
            transaction.amount = self._text(event.own_amount, Form.MONEY, event.currency)
            event.own_amount = transaction.amount

    def _convert(self, events: list[_Event]) -> list[_Event]:
        """Give each the values of its fields. Halving finds those that have a fault."""
        converted = []
        try:
            for name in {name for event in events for name in event.stated}:
                having = [event for event in events if name in event.stated]
                column = [event.stated[name] for event in having]
                converted.append((name, having, self._structs.converters[name](column, having)))
        except _FAULTS:
            half = len(events) // 2
            return self._convert(events[:half]) + self._convert(events[half:]) if half else []
        for name, having, values in converted:
            for event, value in zip(having, values, strict=True):
                event.stated[name] = value
        return events

    def _add_up(self, event: _Event) -> None:
        transaction, stated, values = event.transaction, event.stated, {}
        for field in (*event.policy.fields, *event.policy.optional_fields):
            if field.name in stated:
                value = field.check(stated.pop(field.name), event)
                if value is not None:
                    values[field.name] = value
        if stated:  # its policy does not read them
            raise _MisfitError
        transaction.extras = Extras(values, tuple(values)) if values else None
        add_up(transaction, event.policy_name, self._rulebook, event)
        if (charged := event.sent.get("charged")) is not None:
            currency = self._rulebook.settled_currency(transaction)
            transaction.charged = self._text(charged, Form.MONEY, currency)

    def _check(self, event: _Event) -> None:
        doubts = Doubts(self._paths)
        read = ReadEvent(event.transaction, event, doubts, event.own_amount)
        run_checks(read, event.policy_name, self._rulebook)
        if doubts:
            raise _MisfitError

    def _read_basics(self, sent: dict[str, Any], headers: Headers, record_ms: int) -> Transaction:
        mapping, rulebook = self._mapping, self._rulebook
        for path, wanted in self._reader.only.items():
            value, name = bytes(sent[f"only.{path}"]), path.rpartition(".")[2]
            if (
                value == b"null"
                or text_of(value) not in wanted
                or says_refund(name, text_of(value))
            ):
                raise _MisfitError
        identifier, account, currency = sent["id"], sent["account"], sent["currency"]
        if mapping.id_header:
            identifier = fields.read_header("id", mapping.id_header, headers)
        if mapping.account_header:
            account = fields.read_header("account", mapping.account_header, headers)
        currency = rulebook.default_currency if currency is None else currency_code(currency)
        if identifier is None or not currency:
            raise _MisfitError
        transaction = Transaction(
            str(identifier),
            "",
            currency,
            None if account is None else str(account),
            sent["policy"] and fields.policy_name(sent["policy"]),
            fields.read_metadata("", bytes(sent["metadata"])),
            record_ms,
        )
        if (time := sent.get("time")) is not None:
            unit, calendar = mapping.time_format, rulebook.calendar
            transaction.time_ms = read_time_ms("", _written(time), unit, calendar)
            transaction.states_time = True
        elif mapping.time and self._reader.needs_time:
            raise _MisfitError
        return transaction

    def _text(self, value: object, form: Form, currency: str) -> str:
        reader = self._reader.amounts.for_form(form)
        text = reader.of_scalar("", _written(value), type(value) is str, None, False)
        return reader.in_unit("", text, currency)

    def _read_figure(self, form: Form, setting: str, value: object, currency: str) -> Decimal:
        if form is Form.SETTLED_MONEY and self._reader.amounts.has_unit:
            raise _MisfitError  # its minor unit may be another currency's
        figure, doubts = Decimal(self._text(value, form, currency)), Doubts(self._paths)
        label = self._paths.read[setting]
        figure = checked_figure(figure, form, setting, label, self._mapping, doubts)
        if doubts:
            raise _MisfitError
        return figure


def _passing(step: Callable[[_Event], None], events: list[_Event]) -> list[_Event]:
    passed = []
    for event in events:
        try:
            step(event)
        except _FAULTS:
            continue
        passed.append(event)
    return passed


def _written(value: object) -> str:
    if type(value) not in (str, int, Number):
        raise _MisfitError
    return str(value)
