"""The columns of a table that hold text: names, codes and metadata."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, count

import msgspec

from halfcent.columns import positions_in
from halfcent.decoding.values import fields
from halfcent.errors import shown
from halfcent.files.encodings import describe_surrogate, has_undecoded_bytes, unreadable
from halfcent.files.formats.grid import Cells, ErrorCell, Header, cleaned
from halfcent.files.options import AMOUNT_FIELDS, CHARGED, METADATA_PREFIX, FileOptions
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejection, invalid
from halfcent.records.transaction import NAME_LENGTH_MAX, NULL

NAME_FIELDS = ("id", "account", "refund_of")

_SHORTENED_ID = re.compile(r"[0-9][.,][0-9]+E\+[0-9]{2}").fullmatch
_EXPORTED_ERRORS = frozenset(
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"]
)
_may_need_cleaning = re.compile(r"^\s*=|[\ufeff\u200b]").search
_decode_raw = msgspec.json.Decoder(msgspec.Raw).decode
_encode = msgspec.json.Encoder().encode


class TextColumns:
    def __init__(
        self, header: Header, options: FileOptions, rulebook: Rulebook, figure_places: list[int]
    ) -> None:
        self._has_encoding = bool(options.encoding)
        self._may_be_misread = options.may_be_misread
        self._figure_places = figure_places
        self._positions = {
            field: position
            for field, position in header.positions.items()
            if field not in (*AMOUNT_FIELDS, CHARGED, "sign")
            and not (field == "currency" and position in figure_places)
        }
        self._metadata_keys = {
            field: field.removeprefix(METADATA_PREFIX)
            for field in self._positions
            if field.startswith(METADATA_PREFIX)
        }
        self._needs_exact_text = options.is_published or bool(rulebook.terms.rules)

    def read(self, line: int, cells: Cells) -> dict[str, str]:
        """Give the value of each field that has one."""
        values = {}
        for field, position in self._positions.items():
            cell = str(cells[position])
            value = cell.strip()
            if not cell.isascii() or value.startswith("="):
                is_exact = self._has_encoding or (field != "currency" and self._needs_exact_text)
                if is_exact and self._may_be_misread(cell):
                    raise unreadable(f"line {line}", cell)
                value = cleaned(value)
            if value:
                values[field] = value
        if has_undecoded_bytes(figures := "".join(cells[at] for at in self._figure_places)):
            raise unreadable(f"line {line}", figures)
        return values

    def read_all(self, columns: Sequence[Sequence[str]], odd: set[int]) -> dict[str, list[str]]:
        """Give each field's column. A row that needs `read`, or has a doubtful name, is odd."""
        found = {}
        for field, position in self._positions.items():
            found[field] = values = list(map(str.strip, columns[position]))
            joined = "".join(columns[position])
            if "=" in joined or (not joined.isascii() and self._is_unusual(joined)):
                for row in compress(count(), map(self._is_unusual, columns[position])):
                    odd.add(row)
                    values[row] = ""
            if field in NAME_FIELDS and (
                "#" in joined or "E+" in joined or max(map(len, values)) > NAME_LENGTH_MAX
            ):
                odd.update(positions_in(values, set(filter(_is_bad_name, values))))
        return found

    def _is_unusual(self, text: str) -> bool:
        return bool(_may_need_cleaning(text)) or self._may_be_misread(text)

    def metadata(self, values: dict[str, str]) -> msgspec.Raw:
        if self._metadata_keys:
            members = {key: values[f] for f, key in self._metadata_keys.items() if f in values}
            return msgspec.Raw(_encode(members)) if members else NULL
        return _metadata_in(values["metadata"]) if "metadata" in values else NULL

    def all_metadata(
        self, values: dict[str, list[str]], length: int, odd: set[int]
    ) -> list[msgspec.Raw]:
        if self._metadata_keys:
            objects: list[dict[str, str]] = [{} for _ in range(length)]
            for field, key in self._metadata_keys.items():
                for members, value in zip(objects, values[field], strict=True):
                    if value:
                        members[key] = value
            return [msgspec.Raw(_encode(members)) if members else NULL for members in objects]
        found = [NULL] * length
        for row, text in enumerate(values.get("metadata", ())):
            try:
                found[row] = _metadata_in(text) if text else NULL
            except Rejection:
                odd.add(row)
        return found


def policy_named(text: str) -> str:
    return fields.policy_name(text.lower() if text.isupper() else text)


def check_is_undamaged(field: str, name: str) -> None:
    """A spreadsheet exports its errors as text, and a long number as 1.23E+15."""
    if name in _EXPORTED_ERRORS:
        raise ErrorCell(f"the error {shown(name)}").rejection(field)
    if "E+" in name and _SHORTENED_ID(name):
        raise Rejection(
            Code.INVALID_FIELD,
            f"{field}: a spreadsheet has shortened it to {shown(name)}; export it as text",
        )


def _is_bad_name(name: str) -> bool:
    return len(name) > NAME_LENGTH_MAX or name in _EXPORTED_ERRORS or bool(_SHORTENED_ID(name))


def _metadata_in(text: str) -> msgspec.Raw:
    try:
        value = bytes(_decode_raw(text))
    except (msgspec.DecodeError, RecursionError):
        _check_for_lone_surrogate(text)
        value = _encode(text)
    return fields.read_metadata("metadata", value)


def _check_for_lone_surrogate(text: str) -> None:
    """JSON with no other fault is not plain text. Taken as that, it would match no rule."""
    if "\\u" in text:
        with suppress(ValueError, RecursionError):
            if found := has_undecoded_bytes(json.dumps(json.loads(text), ensure_ascii=False)):
                raise invalid("metadata", f"it has {describe_surrogate(found[0])}")
