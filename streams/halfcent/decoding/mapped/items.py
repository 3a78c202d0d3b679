"""An event and the objects within it, as kinds of policy read them. See `policies.fields.Item`."""

from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from functools import lru_cache

from msgspec.structs import replace

from halfcent.decoding.documents.changes import Change
from halfcent.decoding.documents.document import UNSET_VALUES, Document
from halfcent.decoding.doubts.meanings import names_minor_units
from halfcent.decoding.doubts.remarks import Remark
from halfcent.decoding.doubts.unread import Holder, Warnings
from halfcent.decoding.values import fields
from halfcent.decoding.values.amounts import AmountReader
from halfcent.decoding.values.numeric_ids import read_identifier
from halfcent.errors import shown
from halfcent.money.amounts import EXACT, plain
from halfcent.policies.edition import Edition
from halfcent.policies.fields import ITEMS_MAX, Item, Meaning
from halfcent.policies.kinds.registry import EXTRA_FIELDS, LATER_PATHS, PATHS
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import BASIC_FIELDS, TAX_RATE_FORMATS, InputMapping
from halfcent.records.json_paths import (
    Located,
    decode_members,
    locate,
    members_of,
    text_of,
    unquoted,
)
from halfcent.records.rejection import Code, checked_amount, invalid

# Protobuf cannot tell a zero or an empty list from an unset field. For these settings it counts
# as unset, provided that the settings which take its place have values.
_UNSET_BESIDE: dict[str, tuple[str, ...]] = {
    "line_amount": ("line_quantity", "line_unit_price"),
    "line_quantity": ("line_amount",),
    "line_unit_price": ("line_amount",),
    "line_tax_rate": ("line_taxes",),
    "line_base_quantity": (),
    "allowance_amount": ("allowance_percent",),
    "charge_amount": ("charge_percent",),
    "discount_tax_rate": (),
    "surcharge_tax_rate": (),
    "split_fixed": ("split_weight",),
    **{
        f"{sort}_{name}": ()
        for sort in ("allowance", "charge")
        for name in ("percent", "base", "taxes", "tax_rate")
    },
}


def first_names(path: str) -> set[str]:
    """Give the members at which a path may begin. A name may itself hold dots."""
    return {path.rsplit(".", dots)[0] for dots in range(path.count(".") + 1)} if path else set()


class ItemRules:
    """How the items of every event are read under one mapping."""

    def __init__(self, mapping: InputMapping, rulebook: Rulebook) -> None:
        self.mapping = mapping
        self.money = AmountReader(mapping, rulebook)
        form = "auto" if mapping.amount_format in ("auto", "base64") else "decimal"
        self.counts = AmountReader(
            replace(mapping, amount_format=form, amount_scale=None), rulebook
        )
        """Quantities, weights and rates are in no unit, whatever `amount_format` says."""
        self.labels = {setting: mapping.path(setting) for setting in PATHS}
        """How messages name each setting's field, even if it is not read."""
        self.paths = dict(self.labels)
        """By setting. One that is empty is not read."""
        self.warns = rulebook.edition > Edition.V0_2
        if not self.warns:
            self.paths |= dict.fromkeys(LATER_PATHS, "")
        self.known = {*map(mapping.path, (*BASIC_FIELDS, *EXTRA_FIELDS)), *mapping.only}
        """The paths of an event that are never warned of as unread."""
        self.ignored = [path.removeprefix("payload.") for path in mapping.ignore]
        self._first_names = frozenset().union(*map(first_names, self.paths.values()))
        self._settings_from = lru_cache(maxsize=256)(self._find_settings_from)

    def settings_among(self, names: Iterable[str]) -> frozenset[str]:
        """Give the settings that may have a value in an object whose members have these names."""
        return self._settings_from(self._first_names.intersection(names))

    def _find_settings_from(self, names: frozenset[str]) -> frozenset[str]:
        return frozenset(s for s, path in self.paths.items() if first_names(path) & names)

    def doubt_unit(self, label: str, warnings: Warnings) -> None:
        if self.mapping.amount_format == "auto" and names_minor_units(label):
            warnings.add(
                Code.DOUBTFUL_FIELD,
                label,
                "its name suggests minor units, but it is read as whole ones; under [input], set "
                'amount_format to "minor_units", or to "decimal" if that is right',
            )


class EventItem:
    def __init__(
        self,
        rules: ItemRules,
        document: Document,
        currency: str,
        change: Change,
        warnings: Warnings,
        settled_currency: Callable[[], str],
    ) -> None:
        self.rules = rules
        self.document = document
        self.currency = currency
        self.change = change
        self.warnings = warnings
        self.settled_currency = settled_currency
        self.event = self.holder = self
        self._label, self._prefix = "record", ""
        self.read_paths: set[str] = set()
        self.figures: dict[str, Decimal] = {}
        """Those that have been read, by setting."""
        self.contrary: set[Remark] = set()
        """The remarks that would contradict the way in which it was read."""
        self.items: list[_InnerItem] = []
        """All that have been opened within it, at any depth."""
        self._possible = rules.settings_among(document.names)
        """No other setting has a value in it, so no other is looked for."""

    def label(self, setting: str | None = None) -> str:
        return self._prefix + self.rules.labels[setting] if setting else self._label

    def has(self, setting: str) -> bool:
        return setting in self._possible and self._find(setting) is not None

    def may_have(self, settings: Iterable[str]) -> bool:
        return not self._possible.isdisjoint(settings)

    def flag(self, setting: str) -> bool | None:
        found = self._read(setting)
        return fields.read_flag(self.label(setting), text_of(found.value)) if found else None

    def name(self, setting: str) -> str | None:
        found = self._read(setting)
        return fields.read_name(self.label(setting), found.value) if found else None

    def identifier(self, setting: str) -> str | None:
        found = self._read(setting)
        return read_identifier(self.label(setting), found, self.event.document) if found else None

    def money(self, setting: str) -> Decimal | None:
        found = self._read(setting)
        return self._money(setting, found, self.currency) if found else None

    def settled_money(self, setting: str) -> Decimal | None:
        found = self._read(setting)
        return self._money(setting, found, self.event.settled_currency()) if found else None

    def number(self, setting: str) -> Decimal | None:
        found = self._read(setting)
        return self._figure(setting, found, self.rules.counts, self.currency) if found else None

    def size(self, setting: str) -> Decimal | None:
        if (found := self._read(setting)) is None:
            return None
        if (number := self._figure(setting, found, self.rules.counts, self.currency)) < 0:
            raise invalid(self.label(setting), f"{plain(number)} is negative; use zero or more")
        return number

    def tax_rate(self, setting: str) -> Decimal | None:
        if not (rate := self.size(setting)):
            return rate
        if form := self.rules.mapping.tax_rate_format:
            percent = plain(EXACT.scaleb(rate, TAX_RATE_FORMATS[form]))
            return Decimal(checked_amount(self.label(setting), percent))
        if not 1 <= rate <= 100:
            self.event.warnings.add(
                Code.DOUBTFUL_FIELD,
                self.label(setting),
                f"it is read as {plain(rate)}%; under [input], set tax_rate_format to "
                f'"{"fraction" if rate < 1 else "basis_points"}", or to "percent" if that is right',
            )
        return rate

    def child(self, setting: str) -> Item | None:
        if (found := self._read(setting)) is None:
            return None
        label = self.label(setting)
        return _InnerItem(self, label, found.value, found.names, found.strings_entered)

    def children(
        self, setting: str, count_max: int = ITEMS_MAX, may_be_empty: bool = False
    ) -> list[Item]:
        if (found := self._read(setting)) is None:
            return []
        label, value = self.label(setting), unquoted(found.value)
        if not value.startswith(b"["):
            raise invalid(label, f"{shown(value.decode())} is not an array; use one")
        members = members_of(value)
        if len(members) > count_max or not (members or may_be_empty):
            raise invalid(label, f"it has {len(members)} items; use 1 to {count_max}")
        strings = found.strings_entered + (value is not found.value)
        return [
            _InnerItem(self, f"{label}.{n}", bytes(raw), (*found.names, n), strings)
            for n, raw in members.items()
        ]

    def depends_on(self, meaning: Meaning) -> None:
        pass

    def texts_at(self, names: Collection[str]) -> dict[str, str]:
        """Look at fields that no setting names."""
        return {name: text_of(found.value) for name in names if (found := self._locate(name))}

    def _read(self, setting: str) -> Located | None:
        if setting in self._possible and (found := self._find(setting)):
            self.read_paths.add(self.rules.paths[setting])
            return found
        return None

    def _find(self, setting: str) -> Located | None:
        """`ignore` turns off a later field that a sender already uses for something else.

        A tax cannot do without its rate, so there `ignore` only ends the doubt about it.
        """
        path = self.rules.paths[setting]
        if (found := self._locate(path)) is None:
            return None
        if found.value in UNSET_VALUES and self._is_unset(setting, found):
            return None
        if self.rules.ignored and LATER_PATHS.get(setting) == path and setting != "tax_rate":
            label = ".".join(name for name in self.label(setting).split(".") if not name.isdigit())
            return None if label in self.rules.ignored else found
        return found

    def _is_unset(self, setting: str, found: Located) -> bool:
        may_be_unset = self.event.document.may_be_unset
        if not (setting in _UNSET_BESIDE and may_be_unset(found) and self.rules.warns):
            return False
        others = (self._locate(self.rules.paths[other]) for other in _UNSET_BESIDE[setting])
        return all(other and not may_be_unset(other) for other in others)

    def _locate(self, path: str) -> Located | None:
        return self.document.locate_value(path)

    def _money(self, setting: str, found: Located, currency: str) -> Decimal:
        amount = self._figure(setting, found, self.rules.money, currency)
        if amount and self.rules.paths[setting] != PATHS[setting]:
            self.rules.doubt_unit(self.label(setting), self.event.warnings)
        return amount

    def _figure(self, setting: str, found: Located, reader: AmountReader, currency: str) -> Decimal:
        event, label = self.event, self._prefix + self.rules.labels[setting]
        figure = Decimal(reader.read(label, found, event.document.declared, currency, event.change))
        self.figures[setting] = figure
        return figure


class _InnerItem(EventItem):
    def __init__(
        self, holder: EventItem, label: str, written: bytes, names: tuple[str, ...], strings: int
    ) -> None:
        """`names` lead to it from the event, through that many `strings` of JSON."""
        value = unquoted(written)
        if not value.startswith(b"{"):
            raise invalid(label, f"{shown(value.decode())} is not an object; use one")
        self.holder, self.event = holder, holder.event
        self.rules, self.currency = holder.rules, holder.currency
        self.read_paths, self.figures, self.contrary = set(), {}, set()
        self._label, self._prefix = label, f"{label}."
        self._members = decode_members(value)
        self._possible = self.rules.settings_among(self._members)
        self._names = names
        self._strings = strings + (value is not written)
        self._decisive: list[Meaning] = []
        self.event.items.append(self)

    def texts_at(self, names: Collection[str]) -> dict[str, str]:
        return {} if self._members.keys().isdisjoint(names) else super().texts_at(names)

    def depends_on(self, meaning: Meaning) -> None:
        self._decisive.append(meaning)

    def warn_of_unread(self) -> None:
        if not self.read_paths.issuperset(self._members):
            label = self.event.document.in_body(self._label)
            self.event.warnings.check(
                label, self._members, self.read_paths, Holder.ITEM, self._decisive, self.contrary
            )

    def _locate(self, path: str) -> Located | None:
        if path in self._members:
            value, names = bytes(self._members[path]), (*self._names, path)
            found = Located(value, names, self._members, 1, self._strings)
        elif inner := locate(self._members, path):
            strings = self._strings + inner.strings_entered
            found = replace(inner, names=self._names + inner.names, strings_entered=strings)
        else:
            return None
        return None if found.value == b"null" else found
