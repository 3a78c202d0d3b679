"""Reading the plain payments of a batch by the column, which is quicker than `MappedReader`.

This reader rejects nothing. It adds the position of any record that it is unsure of to the set
`deferred`, and that record is then read by itself. A fuzz test holds both ways to one result.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any

from msgspec import Raw

from halfcent.columns import distinct, is_uniform, pick, positions_in, translated
from halfcent.decoding.documents.changes import (
    CLOUDEVENTS_OP,
    DEBEZIUM_ROWS,
    FLATTENED_MARKS,
    MARKS,
    MAXWELL_ROW,
    SNAPSHOT_MARKS,
    Effect,
)
from halfcent.decoding.documents.connect import connect_schema
from halfcent.decoding.documents.declared import Declared, Kind
from halfcent.decoding.documents.document import PAYLOAD
from halfcent.decoding.doubts.meanings import is_refund_link
from halfcent.decoding.doubts.remarks import may_say_refund, says_refund
from halfcent.decoding.mapped.reader import MappedReader
from halfcent.decoding.reading import Reading
from halfcent.decoding.shapes import (
    ABSENT,
    DECODING_ERRORS,
    NAME,
    ONLY_NULL,
    RAW,
    SKIPPED,
    TEXT,
    Leaf,
    Number,
    Path,
    Shape,
    UnsuitedMappingError,
    dotted_names,
)
from halfcent.decoding.values import fields
from halfcent.decoding.values.amounts import COMPANIONS
from halfcent.decoding.values.numeric_ids import digits_of, scale_of
from halfcent.decoding.values.times import declared_unit, read_time_ms
from halfcent.money.amounts import is_plain, not_plain
from halfcent.money.currencies import currency_code
from halfcent.policies.kinds.registry import DECISIVE_FIELDS
from halfcent.records.envelope import Headers
from halfcent.records.json_paths import count_openings, text_of
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import METADATA_DEPTH_MAX, NULL, Transaction

_SCHEMA = ("schema",)
_CLOUDEVENTS_DATA = "data"
_WORD = Leaf(str | int | bool | None, ())
_BRACKET = ord("[")


class BatchReader:
    """For bare objects, or for those in an envelope. Raises UnsuitedMappingError."""

    def __init__(self, reader: MappedReader, is_enveloped: bool) -> None:
        self._reader = reader
        self._mapping = mapping = reader.mapping
        self._root: Path = (PAYLOAD,) if is_enveloped else ()
        self._amount, self._currency = self._path(mapping.amount), self._path(mapping.currency)
        self._policy, self._metadata = self._path(mapping.policy), self._path(mapping.metadata)
        self._id = None if mapping.id_header else self._path(mapping.id)
        self._account = None if mapping.account_header else self._path(mapping.account)
        self._charged = self._path(mapping.charged) if mapping.charged else None
        self._time = self._path(mapping.time) if mapping.time else None
        if (self._charged or self._time) and is_enveloped:
            raise UnsuitedMappingError  # its type would have to be looked up too
        if reader.doubts_unit:
            raise UnsuitedMappingError  # each record has a warning
        decisive = {f for f in DECISIVE_FIELDS if reader.paths.may_raise_doubt(f.name)}
        unusual = {self._path(mapping.path(f.name)) for f in decisive | reader.optional_fields}
        row = self._amount[len(self._root)]
        self._is_in_row = row in DEBEZIUM_ROWS
        below = self._amount[len(self._root) + 1 :]
        if not set(below).isdisjoint(DEBEZIUM_ROWS):
            raise UnsuitedMappingError  # a change event inside another
        marks = [name for name in MARKS if name != "type" or row == MAXWELL_ROW]
        self._marks = {(*self._root, name): name for name in (*marks, *FLATTENED_MARKS)}
        self._telling = {path for path in self._marks if may_say_refund(path[-1])}
        """The paths whose value may say that a record is a refund."""
        leaves = [
            (self._id, NAME),
            (self._account, NAME),
            (self._amount, Leaf(Any)),
            (self._charged, Leaf(Any)),
            (self._time, Leaf(Any)),
            (self._currency, TEXT),
            (self._policy, TEXT),
            (self._metadata, RAW),
            *((path, ONLY_NULL) for path in unusual),
            *((path, _WORD) for path in self._marks),
            *(
                ((*self._amount[:depth], "database"), ABSENT)
                for depth, name in enumerate(self._amount)
                if name == MAXWELL_ROW and depth > len(self._root)
            ),
            *(
                ((*self._amount[:depth], name), ABSENT)
                for depth in range(len(self._root) + 1, len(self._amount))
                for name in FLATTENED_MARKS
            ),
            *(
                ((*self._amount[:-1], name), ABSENT)
                for name in COMPANIONS.get(self._amount[-1], ())
            ),
            *dict.fromkeys(  # an envelope further in, which has a schema of its own
                ((*path[:depth], *_SCHEMA), ABSENT)
                for path in (self._amount, self._id or (), self._account or ())
                for depth, name in enumerate(path)
                if name == PAYLOAD and depth
            ),
        ]
        if row == _CLOUDEVENTS_DATA and self._id == (*self._root, "id"):
            leaves.append(((*self._root, CLOUDEVENTS_OP), ABSENT))
        self._shape = self._shape_of(
            [(path, leaf) for path, leaf in leaves if path], self._leaf_for
        )
        # Marks are the fields of a change event, such as `op`. If a batch's first record has
        # none, their columns are not read, and any record that has one is deferred.
        self._has_mark = re.compile(
            "|".join(f'"{n}"' for n in self._marks.values()).encode()
        ).search
        self._unmarked_shape = self._shape_of(
            [(path, ABSENT if path in self._marks else leaf) for path, leaf in leaves if path],
            self._leaf_for,
        )
        self._only = {self._path(path): wanted for path, wanted in reader.only.items()}
        conditions = [(path, RAW) for path in self._only]
        if len(conditions) != len(reader.only):
            raise UnsuitedMappingError
        # An envelope hides the fields that `only` tests. Defer it, or it would be left out.
        envelope = [] if is_enveloped else [((PAYLOAD,), ABSENT)]
        # Likewise among envelopes, defer a record with other members at its top: it is none.
        leaf_for = (lambda path: SKIPPED if path[1:] else ABSENT) if is_enveloped else None
        self._only_shape = self._shape_of(conditions + envelope, leaf_for) if conditions else None

    def unwanted(self, values: Sequence[bytes], deferred: set[int]) -> set[int]:
        """Give the positions that `only` leaves out."""
        if self._only_shape is None:
            return set()
        columns, left_out = self._only_shape.columns(values, deferred), set()
        for path, wanted in self._only.items():
            written = list(map(bytes, columns[path]))
            bad = {raw for raw in set(written) if raw == b"null" or text_of(raw) not in wanted}
            left_out.update(positions_in(written, bad))
        return left_out - deferred

    def read(
        self,
        values: Sequence[bytes],
        headers: Sequence[Headers],
        timestamps: Sequence[int],
        reading: Reading,
        deferred: set[int],
        time_units: Iterable[str | None],
    ) -> list[Transaction]:
        """Give a transaction for each record. Those at deferred positions must not be used.

        `time_units` has what each record's time counts, where a registered schema says so.
        """
        shape = self._shape if self._has_mark(values[0]) else self._unmarked_shape
        mapping, columns = self._mapping, shape.columns(values, deferred)
        declared = self._apply_schemas(columns, reading, deferred) if self._root else []
        ids = self._names(columns, self._id, "id", mapping.id_header, headers, deferred)
        accounts = self._names(
            columns, self._account, "account", mapping.account_header, headers, deferred
        )
        if not all(ids):
            deferred.update(positions_in(ids, {None}))
        currencies = _change_each_distinct(self._currency_code, columns[self._currency])
        if not all(currencies):
            deferred.update(positions_in(currencies, {""}))
        policies = _change_each_distinct(
            lambda name: name and fields.policy_name(name), columns[self._policy]
        )
        is_late = max(timestamps) > reading.snapshots_until_ms
        are_change_events = self._defer_changes(columns, is_late, deferred) or self._is_in_row
        amounts = self._amounts(
            columns, currencies, declared or repeat(None), are_change_events, deferred
        )
        if any(found and found.default for found in set(declared)):
            may_be_default = self._reader.amounts.may_be_default
            rows = enumerate(zip(amounts, declared, currencies, strict=True))
            deferred.update(
                [p for p, (a, d, c) in rows if p not in deferred and d and may_be_default(a, d, c)]
            )
        metadata = columns[self._metadata]
        if not (metadata[0] is NULL and is_uniform(metadata)):
            deferred.update(_maybe_too_deep(values, metadata))
        transactions = list(
            map(Transaction, ids, amounts, currencies, accounts, policies, metadata, timestamps)
        )
        if self._time:
            self._read_times(transactions, columns[self._time], time_units, deferred)
        self._defer_policies_with_fields(transactions, policies, deferred)
        self._defer_refunds(columns, amounts, deferred)
        if self._charged:
            self._read_charged(transactions, columns[self._charged], are_change_events, deferred)
        return transactions

    def _read_times(
        self,
        transactions: list[Transaction],
        column: list[Any],
        units: Iterable[str | None],
        deferred: set[int],
    ) -> None:
        time_format, calendar = self._mapping.time_format, self._reader.rulebook.calendar
        rows = zip(transactions, column, units, strict=True)
        for position, (transaction, value, unit) in enumerate(rows):
            if value is None and not self._reader.needs_time:
                continue
            try:
                text = str(value) if type(value) in (str, int, Number) else ""
                own_unit = declared_unit(unit, self._reader.rulebook.edition) or time_format
                transaction.time_ms = read_time_ms("", text, own_unit, calendar)
                transaction.states_time = True
            except Rejection:
                deferred.add(position)

    def _read_charged(
        self,
        transactions: list[Transaction],
        column: list[Any],
        may_be_base64: bool,
        deferred: set[int],
    ) -> None:
        """Only a plain figure is read here."""
        reader, path = self._reader.amounts, self._mapping.charged or ""
        having = [p for p, value in enumerate(column) if value is not None and p not in deferred]
        if self._mapping.amount_format == "base64" or path.rpartition(".")[2] in COMPANIONS:
            deferred.update(having)
            return
        plans = self._reader.rulebook.plans_of(pick(transactions, having))
        for position, plan in zip(having, plans, strict=True):
            value, transaction = column[position], transactions[position]
            is_figure = type(value) in (int, Number) or (
                type(value) is str and (not may_be_base64 or "." in value)
            )
            if is_figure and is_plain(text := str(value)) and not isinstance(plan, Rejection):
                try:
                    transaction.charged = reader.in_unit(path, text, plan.step.currency)
                    continue
                except Rejection:
                    pass
            deferred.add(position)

    def _defer_refunds(
        self, columns: dict[Path, list[Any]], amounts: Sequence[str], deferred: set[int]
    ) -> None:
        """Defer the records that say that they are refunds, and are not negative."""
        for path in columns.keys() & self._telling:
            said = {word for word in set(columns[path]) if says_refund(path[-1], _written(word))}
            positions = positions_in(columns[path], said)
            deferred.update(p for p in positions if not str(amounts[p]).startswith("-"))

    def _leaf_for(self, path: Path) -> Leaf:
        """Say which values of a member that the mapping does not name leave a payment plain."""
        name, paths = path[-1], self._reader.paths
        if len(path) == len(self._root):
            return ABSENT
        if paths.is_ignored(".".join(path)):
            return SKIPPED
        if is_refund_link(name) or paths.may_be_miscased(name):
            return ONLY_NULL
        if may_say_refund(name):
            self._telling.add(path)
        return _WORD if path in self._telling else SKIPPED

    def _defer_policies_with_fields(
        self, transactions: list[Transaction], named: Sequence[Any], deferred: set[int]
    ) -> None:
        rulebook = self._reader.rulebook
        if rulebook.may_choose_extras:
            names = rulebook.chosen_names(
                [t for p, t in enumerate(transactions) if p not in deferred]
            )
            chosen = iter(rulebook.default_policy if name is None else name for name in names)
            named = [None if p in deferred else next(chosen) for p in range(len(transactions))]
        deferred.update(positions_in(named, distinct(named) & rulebook.reading_extras))

    def _path(self, dotted: str) -> Path:
        names = tuple(dotted.split("."))
        if self._root and names[0] == PAYLOAD:
            names = names[1:]
        if not names or names[0] in (PAYLOAD, "schema") or any(map(str.isdigit, names)):
            raise UnsuitedMappingError
        return (*self._root, *names)

    def _shape_of(
        self, leaves: list[tuple[Path, Leaf]], leaf_for: Callable[[Path], Leaf] | None
    ) -> Shape:
        if len(dict(leaves)) < len(leaves):
            raise UnsuitedMappingError  # one field in two roles
        dotted_keys = {key: ABSENT for path, _ in leaves for key in dotted_names(path)}
        if not self._root:
            return Shape(dict(leaves) | dotted_keys, leaf_for)
        inner = {path: leaf for path, leaf in dotted_keys.items() if path[0] == PAYLOAD}
        return Shape({_SCHEMA: RAW, **dict(leaves), (PAYLOAD, PAYLOAD): ABSENT, **inner}, leaf_for)

    def _names(
        self,
        columns: dict[Path, list[Any]],
        path: Path | None,
        field: str,
        header: str | None,
        headers: Sequence[Headers],
        deferred: set[int],
    ) -> list[Any]:
        if path is None:
            return _read_or_defer(
                fields.read_header, deferred, repeat(field), repeat(header), headers
            )
        column = columns[path]
        if int in set(map(type, column)):
            return [name if name is None else str(name) for name in column]
        return column

    def _currency_code(self, text: str | None) -> str:
        default = self._reader.rulebook.default_currency or ""
        return default if text is None else currency_code(text)

    def _defer_changes(
        self, columns: dict[Path, list[Any]], is_late: bool, deferred: set[int]
    ) -> bool:
        """Defer what may be an update, a delete or a late snapshot. Tells if any has a mark."""
        has_marks = False
        for path, name in self._marks.items():
            if found := set(columns.get(path, ())) - {()}:
                effects = MARKS.get(name, {})
                bad = {
                    v for v in found if v is True or effects.get(v, Effect.ADDS) is not Effect.ADDS
                }
                bad |= found & set(SNAPSHOT_MARKS if is_late else ())
                deferred.update(positions_in(columns[path], bad))
                has_marks = True
        return has_marks

    def _apply_schemas(
        self, columns: dict[Path, list[Any]], reading: Reading, deferred: set[int]
    ) -> list[Declared | None]:
        """Put decimal ids into digits, and defer floats. Gives each amount's type."""
        texts = list(map(bytes, columns[_SCHEMA]))
        try:
            schemas = {text: connect_schema(text) for text in distinct(texts)}
        except DECODING_ERRORS:
            deferred.update(range(len(texts)))
            return []
        for path in () if reading.keeps_base64_ids else filter(None, (self._id, self._account)):
            scales = {text: scale_of(schema(path[1:])) for text, schema in schemas.items()}
            if any(scales.values()):
                columns[path] = _read_or_defer(
                    _in_digits, deferred, columns[path], translated(texts, scales)
                )
        types = {text: schema(self._amount[1:]) for text, schema in schemas.items()}
        if floats := {text for text, found in types.items() if found and found.kind is Kind.FLOAT}:
            deferred.update(positions_in(texts, floats))
        return translated(texts, types)

    def _amounts(
        self,
        columns: dict[Path, list[Any]],
        currencies: list[Any],
        declared: Iterable[Declared | None],
        are_change_events: bool,
        deferred: set[int],
    ) -> list[Any]:
        reader, field, column = self._reader.amounts, self._mapping.amount, columns[self._amount]
        kinds = list(map(type, column))
        if not distinct(kinds) <= {str, int, Number}:
            deferred.update(positions_in(kinds, set(kinds) - {str, int, Number}))
        texts = column if kinds.count(str) == len(kinds) else list(map(str, column))
        for position in deferred:
            texts[position] = "0"
        form = self._mapping.amount_format
        may_be_base64 = are_change_events and form != "decimal"
        bytes_are_expected = str in kinds and (self._root or form == "base64")
        if may_be_base64 and str in kinds and not bytes_are_expected:
            # Base64 has no decimal point, so only a text without one needs this check.
            for position in [
                p for p, text in enumerate(texts) if "." not in text and p not in deferred
            ]:
                try:
                    reader.of_scalar(field, texts[position], kinds[position] is str, None, True)
                except Rejection:
                    deferred.add(position)
        if bytes_are_expected:
            are_strings = (kind is str for kind in kinds)
            texts = _read_or_defer(
                reader.of_scalar,
                deferred,
                repeat(field),
                texts,
                are_strings,
                declared,
                repeat(may_be_base64),
                default="0",
            )
        if reader.has_unit:
            return _read_or_defer(reader.in_unit, deferred, repeat(field), texts, currencies)
        for position in not_plain(texts):
            try:
                texts[position] = reader.in_unit(field, texts[position], currencies[position])
            except Rejection:
                deferred.add(position)
        return texts


def _written(word: object) -> str:
    return str(word).lower() if isinstance(word, bool) else str(word)


def _in_digits(name: object, scale: str | None) -> object:
    return digits_of("", name, scale) if scale and isinstance(name, str) else name


def _maybe_too_deep(values: Sequence[bytes], metadata: Sequence[Raw]) -> list[int]:
    """Each level of arrays takes two bytes at the least, and each level of objects five."""
    return [
        position
        for position, (value, size) in enumerate(zip(values, map(len, metadata), strict=True))
        if size > (2 if _BRACKET in value else 5) * METADATA_DEPTH_MAX
        and count_openings(value) > METADATA_DEPTH_MAX
    ]


def _read_or_defer(
    read: Callable[..., Any], deferred: set[int], *columns: Iterable[Any], default: object = None
) -> list[Any]:
    """Call a step of `MappedReader` on each row, and defer the rows that it rejects."""
    results: list[Any] = []
    rows = map(read, *columns)
    while True:
        with suppress(Rejection):
            results.extend(rows)
            return results
        deferred.add(len(results))
        results.append(default)


def _change_each_distinct(change: Callable[[Any], Any], column: list[Any]) -> list[Any]:
    changed = {value: change(value) for value in distinct(column)}
    if all(value == result for value, result in changed.items()):
        return column
    return translated(column, changed)
