"""An event and the objects within it, as kinds of policy read them. See `policies.fields.Item`."""

from decimal import Decimal

from msgspec.structs import replace

from halfcent.decoding import fields
from halfcent.decoding.amounts import AmountReader
from halfcent.decoding.changes import Change
from halfcent.decoding.document import Document
from halfcent.decoding.numeric_ids import read_identifier
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.fields import Item
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.json_paths import Located, locate, members_of, unquoted
from halfcent.records.rejection import invalid

ITEMS_MAX = 1000


class NumberReaders:
    """Money is in the unit that `amount_format` gives. Quantities, weights and rates have none."""

    def __init__(self, mapping: InputMapping, rulebook: Rulebook) -> None:
        self.mapping = mapping
        self.money = AmountReader(mapping, rulebook)
        form = "auto" if mapping.amount_format in ("auto", "base64") else "decimal"
        self.counts = AmountReader(
            replace(mapping, amount_format=form, amount_scale=None), rulebook
        )


class EventItem:
    def __init__(
        self, readers: NumberReaders, document: Document, currency: str, change: Change
    ) -> None:
        self.readers = readers
        self.document = document
        self.currency = currency
        self.change = change

    def label(self, setting: str | None = None) -> str:
        return self.readers.mapping.path(setting) if setting else "record"

    def name(self, setting: str) -> str | None:
        found = self._locate(setting)
        return fields.read_name(self.label(setting), found.value) if found else None

    def identifier(self, setting: str) -> str | None:
        found = self._locate(setting)
        return read_identifier(self.label(setting), found, self.document) if found else None

    def money(self, setting: str) -> Decimal | None:
        return self._figure(setting, self.readers.money)

    def number(self, setting: str) -> Decimal | None:
        return self._figure(setting, self.readers.counts)

    def size(self, setting: str) -> Decimal | None:
        number = self.number(setting)
        if number is not None and number < 0:
            raise invalid(self.label(setting), f"{plain(number)} is negative; use zero or more")
        return number

    def child(self, setting: str) -> Item | None:
        found = self._locate(setting)
        return _InnerItem(self, self.label(setting), found) if found else None

    def children(self, setting: str) -> list[Item]:
        if (found := self._locate(setting)) is None:
            return []
        label, value = self.label(setting), unquoted(found.value)
        if not value.startswith(b"["):
            raise invalid(label, f"{shown(value.decode())} is not an array; use one")
        members = members_of(value)
        if not 0 < len(members) <= ITEMS_MAX:
            raise invalid(label, f"it has {len(members)} items; use 1 to {ITEMS_MAX}")
        strings = found.strings_entered + (value is not found.value)
        return [
            _InnerItem(self, f"{label}.{n}", Located(bytes(raw), (*found.names, n), {}, 1, strings))
            for n, raw in members.items()
        ]

    def _locate(self, setting: str) -> Located | None:
        return self.document.locate_value(self.readers.mapping.path(setting))

    def _figure(self, setting: str, reader: AmountReader) -> Decimal | None:
        if (found := self._locate(setting)) is None:
            return None
        label, declared = self.label(setting), self.document.declared
        return Decimal(reader.read(label, found, declared, self.currency, self.change))


class _InnerItem(EventItem):
    def __init__(self, parent: EventItem, label: str, located: Located) -> None:
        super().__init__(parent.readers, parent.document, parent.currency, parent.change)
        value = unquoted(located.value)
        if not value.startswith(b"{"):
            raise invalid(label, f"{shown(value.decode())} is not an object; use one")
        self._label = label
        self._members = members_of(value)
        self._names = located.names
        self._strings = located.strings_entered + (value is not located.value)

    def label(self, setting: str | None = None) -> str:
        return f"{self._label}.{self.readers.mapping.path(setting)}" if setting else self._label

    def _locate(self, setting: str) -> Located | None:
        found = locate(self._members, self.readers.mapping.path(setting))
        if found is None or found.value == b"null":
            return None
        strings = found.strings_entered + self._strings
        return found._replace(names=self._names + found.names, strings_entered=strings)
