"""Transactions from the JSON values of a file."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import Any

import msgspec
from msgspec.structs import replace

from halfcent.clock import now_ms
from halfcent.decoding.absent_paths import PathSearch, Wanted, mapped_paths
from halfcent.decoding.adapter import Adapter
from halfcent.decoding.decoder import Decoder
from halfcent.errors import ConfigError, HalfcentError, shown
from halfcent.files.amounts.units import (
    NamedUnit,
    check_is_whole,
    describe_unit,
    with_unit_from_flags,
)
from halfcent.files.encodings import escaped, unreadable
from halfcent.files.options import FIELDS, ONLY_IF_MAPPED, FileOptions, Row
from halfcent.files.tables.columns import simplified
from halfcent.money.amounts import EXACT, plain
from halfcent.policies.kinds.registry import PATHS
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import Scalar
from halfcent.records.envelope import Headers, Published
from halfcent.records.json_paths import Members, decode_members
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import RECORD_BYTES_MAX, Transaction
from halfcent.settings.adapter import Adapt

_LINE_HEADER = "line"


def read_json(
    values: Iterator[tuple[int, str]], options: FileOptions, rulebook: Rulebook
) -> Iterator[Row]:
    """Objects are read as a worker reads them, with [input] and then --map applied."""
    _check_options(options, rulebook)
    if options.adapt:
        yield from _read_through_adapter(values, options.adapt, options, rulebook)
        return
    first = next(values, None)
    if first is None:
        return
    reader = _ObjectReader(options, rulebook, _members(first[1]))
    amount_path = options.columns.get("amount", rulebook.terms.input.amount)
    named_unit = NamedUnit(amount_path.split(".")[-1:], options, rulebook)
    description = _Description(options, rulebook)
    search = _search_for_paths(options, rulebook)
    for line, text in chain([first], values):
        text = _checked_text(line, text, options, rulebook)
        if search.unseen:
            search.look_at(text.encode())
        try:
            transaction = reader.read(line, text)
        except Rejection as rejection:
            yield Row(line, rejection.detached())
            continue
        if transaction and transaction.amount:
            description.note(line, is_invoice=not _states_its_amount(transaction))
        if transaction and _states_its_amount(transaction):
            named_unit.check(transaction)
        yield Row(line, transaction)
    description.finish()
    _report_absent_paths(search, options, first[1])


def _read_through_adapter(
    values: Iterator[tuple[int, str]], adapt: Adapt, options: FileOptions, rulebook: Rulebook
) -> Iterator[Row]:
    flags = options.columns, options.only, options.currency, options.account, options.id_prefix
    if any(flags) or options.minor_units:
        raise ConfigError("adapter: it alone reads JSON, so give no flag that says how to read it")
    decoder = Decoder(rulebook, None, options.is_published)
    adapter = Adapter(adapt, decoder, RECORD_BYTES_MAX)
    for line, text in values:
        value = _checked_text(line, text, options, rulebook).encode()
        for item in adapter.items_of(Published(line, None, None, value, [], 0), 0):
            try:
                if item.adapted is None:
                    raise Rejection(Code.TOO_LARGE, f"record: it is over {RECORD_BYTES_MAX} bytes")
                yield Row(line, decoder.decode_adapted(item.adapted, [], now_ms()))
            except Rejection as rejection:
                yield Row(line, rejection.detached())


def _search_for_paths(options: FileOptions, rulebook: Rulebook) -> PathSearch:
    wanted = {f"--map {field}": Wanted.of(field, path) for field, path in options.columns.items()}
    wanted |= {f"--only {path}": Wanted(path) for path in options.only}
    mapped = mapped_paths(replace(rulebook.terms.input, id_header=None, account_header=None))
    overridden = {f"input.{field}" for field in options.columns}
    return PathSearch(wanted | {name: mapped[name] for name in mapped if name not in overridden})


def _report_absent_paths(search: PathSearch, options: FileOptions, first: str) -> None:
    """A flag is meant for this file. A configuration may be for events of other kinds too."""
    for flag, wanted in search.unseen.items():
        if flag.startswith("--"):
            alike = search.nearest(wanted)
            is_offered = alike and alike != wanted.path
            hint = f"Did you mean {shown(alike or '', 255)}?" if is_offered else _keys_found(first)
            raise HalfcentError(f"{flag}: no row has {shown(wanted.path)}. {hint}")
    for absent in search.absent():
        if absent.setting == "input.id" and absent.nearest and options.id_prefix is None:
            raise HalfcentError(str(absent))  # with no ids, a repeat would be counted
        options.on_note(str(absent))


class _Description:
    """Says how the file is read. Only a row's policy shows where its amount comes from."""

    def __init__(self, options: FileOptions, rulebook: Rulebook) -> None:
        self._options = options
        self._mapping = rulebook.terms.input
        self._noted: set[bool] = set()

    def note(self, line: int, is_invoice: bool) -> None:
        if is_invoice in self._noted:
            return
        field = "lines" if is_invoice else "amount"
        path = shown(self._options.columns.get(field, self._mapping.path(field)))
        source = f"invoices from their lines in {path}" if is_invoice else f"amount from {path}"
        if self._noted:
            self._options.on_note(f"Also read, first on line {line}: {source}.")
        else:
            self._say({field: source})
        self._noted.add(is_invoice)

    def finish(self) -> None:
        if not self._noted:
            self._say({})

    def _say(self, sources: dict[str, str]) -> None:
        columns = self._options.columns.items()
        mapped = [f"{field} from {shown(path)}" for field, path in columns if field not in sources]
        found, unit = (
            ", ".join([*sources.values(), *mapped]),
            describe_unit(self._options, self._mapping),
        )
        parts = filter(None, [found, "signs as written", unit, "decimal point"])
        self._options.on_note(f"Read as JSON: {'; '.join(parts)}.")


def _check_options(options: FileOptions, rulebook: Rulebook) -> None:
    if nested := options.columns.keys() - {*FIELDS, *ONLY_IF_MAPPED, *PATHS}:
        raise ConfigError(f"--map {min(nested)}: that is for tables; in JSON, map metadata whole")
    if rulebook.terms.input.account_header and not (
        options.account or "account" in options.columns
    ):
        options.on_note("A file has no headers, so account_header does not apply: see --account")
    if options.decimal_mark == ",":
        raise ConfigError("--decimal: that is for tables; in JSON, amounts have a decimal point")


def _checked_text(line: int, text: str, options: FileOptions, rulebook: Rulebook) -> str:
    """Text that may be misread stops the run only where the exact text matters."""
    if not options.may_be_misread(text):
        return text
    if options.is_published or options.encoding or rulebook.terms.rules:
        raise unreadable(f"line {line}", text)
    return escaped(text)


class _ObjectReader:
    def __init__(self, options: FileOptions, rulebook: Rulebook, sample: Members) -> None:
        self._options = options
        self._has_rules = bool(rulebook.terms.rules)
        self._sender_decimals = rulebook.sender_decimals
        mapping = rulebook.terms.input
        # As with a table's header, the first object's keys may be in any case. But one optional
        # key in another case than the rest is a doubt, as it is for a worker.
        respelt = {
            simplified(key): key
            for key in sample
            if simplified(key) in FIELDS
            and key not in mapping.ignore
            and getattr(mapping, simplified(key)) == simplified(key) not in sample
        }
        if respelt.keys().isdisjoint(("id", "amount", "currency")):
            respelt = {}
        paths: dict[str, Any] = respelt | dict(options.columns)
        mapping = replace(mapping, id_header=None, account_header=None, **paths)
        only = {path: list[Scalar](values) for path, values in options.only.items()}
        mapping = replace(mapping, only=mapping.only | only)
        mapping = with_unit_from_flags(mapping, options)
        currency = options.currency or rulebook.default_currency
        terms = replace(rulebook.terms, input=mapping, default_currency=currency)
        self._decoder = Decoder(Rulebook(terms), None, options.is_published)
        numbered = replace(terms, input=replace(mapping, id_header=_LINE_HEADER))
        self._numbering = Decoder(Rulebook(numbered), None, options.is_published)

    def read(self, line: int, text: str) -> Transaction | None:
        try:
            transaction = self._read_with_any_id(line, text.encode())
        except Rejection as rejection:
            if rejection.code is not Code.MISSING_FIELD:
                raise
            raise Rejection(
                rejection.code, f"{rejection}, or see --map. {_keys_found(text)}"
            ) from None
        if transaction and self._options.minor_units and _states_its_amount(transaction):
            decimals = self._sender_decimals.get(transaction.currency) or 0
            check_is_whole(plain(EXACT.scaleb(Decimal(transaction.amount), decimals)))
        return transaction

    def _read_with_any_id(self, line: int, value: bytes) -> Transaction | None:
        try:
            return self._decode(self._decoder, value, [])
        except Rejection as rejection:
            identifier = self._options.id_for_line(line)
            if rejection.code is not Code.MISSING_FIELD or identifier is None:
                raise
        transaction = self._decode(self._numbering, value, [(_LINE_HEADER, b"-")])
        if transaction:
            transaction.id = identifier
        return transaction

    def _decode(self, decoder: Decoder, value: bytes, headers: Headers) -> Transaction | None:
        """Apply --account before decoding: a rule on accounts may choose which fields are read."""
        account = self._options.account
        found = decoder.identify(value, headers) if account and self._has_rules else None
        identity = (found[0] or account, found[1]) if found else None
        transaction = decoder.decode(value, headers, identity, now_ms())
        if transaction and transaction.account is None:
            transaction.account = account
        return transaction


def _states_its_amount(transaction: Transaction) -> bool:
    """False for an invoice, whose amount comes from its lines, and for a refund with none."""
    is_invoice = transaction.extras and "lines" in transaction.extras.applied
    return bool(transaction.amount) and not is_invoice


def _members(text: str) -> Members:
    try:
        return decode_members(escaped(text))
    except (msgspec.DecodeError, RecursionError):
        return {}


def _keys_found(text: str) -> str:
    return f"The keys found are: {', '.join(map(shown, list(_members(text))[:30])) or 'none'}."
