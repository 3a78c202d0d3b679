"""Reading the fields of the table from one event, through the paths of a mapping."""

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeVar, cast

from msgspec.structs import replace

from halfcent.decoding.documents.changes import Change
from halfcent.decoding.documents.document import UNSET_VALUES, Document
from halfcent.decoding.doubts.checks import checked_figure
from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.paths import Paths
from halfcent.decoding.values import fields
from halfcent.decoding.values.amounts import AmountReader
from halfcent.decoding.values.numeric_ids import read_identifier
from halfcent.errors import shown
from halfcent.policies.edition import V0_4
from halfcent.policies.fields import Field, Form, ListOf, Member, Object
from halfcent.policies.kinds.fx import FX
from halfcent.records.extras import Part
from halfcent.records.json_paths import (
    Located,
    Members,
    decode_members,
    locate,
    members_of,
    text_of,
    unquoted,
)
from halfcent.records.rejection import Code, Rejection, invalid, missing

T = TypeVar("T")

_NAMES_LISTED_MAX = 10
_NO_FIGURES = (Form.NAME, Form.IDENTIFIER, Form.FLAG)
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
    "tax_rate": ("tax_amount",),
    "discount_tax_rate": (),
    **{f"{sort}_tax_included": () for sort in ("line", "allowance", "charge")},
    "surcharge_tax_rate": (),
    "split_fixed": ("split_weight",),
    **{
        f"{sort}_{name}": ()
        for sort in ("allowance", "charge")
        for name in ("percent", "base", "taxes", "tax_rate")
    },
}


class Item:
    """The event, or one object within it, with what has been read of it."""

    def __init__(
        self,
        label: str,
        members: Members,
        locate: Callable[[str], Located | None],
        possible: frozenset[str],
        holder: "Item | None" = None,
    ) -> None:
        self.label = label
        """As `lines.3`. The event's is empty."""
        self.members = members
        self.locate = locate
        """Gives None for a value that is absent or null."""
        self.possible = possible
        """No other setting has a value in it, so no other is looked for."""
        self.holder = holder
        self.read_paths: set[str] = set()
        self.figures: dict[str, Decimal] = {}
        """Those that have been read, by setting."""
        self.part: Part | None = None
        self.layout: Object | None = None

    def label_of(self, path: str) -> str:
        return f"{self.label}.{path}" if self.label else path


class FieldReader:
    """For one event. It raises a Rejection that names the path of what is malformed."""

    def __init__(
        self,
        paths: Paths,
        amounts: AmountReader,
        document: Document,
        change: Change,
        doubts: Doubts,
        currency: str,
        converts: bool,
    ) -> None:
        """With `converts`, the event settles in the currency that its rate leads to."""
        self.paths = paths
        self._amounts = amounts
        self.document = document
        self.change = change
        self.doubts = doubts
        self.currency = currency
        self._converts = converts
        possible = paths.settings_among(document.names)
        self.event = Item("", document.body, document.locate_value, possible)
        self.items: list[Item] = []
        """All that have been opened within the event, at any depth."""
        self._origins: dict[int, tuple[Part, Item, Object]] = {}
        """By the id of each part that has been read."""

    def read(self, field: Field[T]) -> T | None:
        value = self._value(self.event, field.setting, field.member)
        return None if value is None else field.check(cast(T, value), self)

    def label(self, part: Part | None, member: str = "") -> str:
        if part is None:
            return self.paths.mapping.path(member)
        _, item, layout = self._origins[id(part)]
        path = member and self.paths.mapping.path(layout.prefix + member)
        return item.label_of(path) if path else item.label

    def missing(self, part: Part, member: str, remedy: str) -> Rejection:
        _, item, layout = self._origins[id(part)]
        return self._missing(item, layout.prefix + member, remedy)

    def figure(self, label: str, found: Located, form: Form, currency: str) -> str:
        """Give a figure in plain notation. It is in doubt if it may stand in for a null."""
        reader, document = self._amounts.for_form(form), self.document
        declared = document.type_at(found.names)
        figure = reader.read(label, found, document.type_at, currency, self.change)
        is_default = declared and reader.may_be_default(figure, declared, currency)
        if is_default and document.reading.edition >= V0_4:
            self.doubts.add(
                Code.DOUBTFUL_FIELD,
                label,
                f"{figure} is its schema's default, which Kafka Connect also sends for a null; on "
                "the connector, set value.converter.replace.null.with.default=false (with a Schema "
                "Registry, value.converter.ignore.default.for.nullables=true), and then set "
                "trust_defaults = true under [input]",
            )
        return figure

    @cached_property
    def _settled_currency(self) -> str:
        rate = self.read(FX) if self._converts else None
        return rate.other_than(self.currency) if rate else self.currency

    def _missing(self, item: Item, setting: str, remedy: str) -> Rejection:
        if turned_off := [s for s in item.possible if self.paths.is_turned_off(s, item.label)]:
            remedy += (
                f"; ignore under [input] stops {self.paths.read[turned_off[0]]} from being read"
            )
        elif unread := [
            shown(n) for n in item.members if n not in item.read_paths and item.locate(n)
        ]:
            listed = ", ".join(unread[:_NAMES_LISTED_MAX])
            remedy += f"; if it is among those not read ({listed}), set {setting} under [input]"
        return missing(item.label_of(self.paths.mapping.path(setting)), remedy)

    def _value(self, item: Item, setting: str, member: Member) -> object:
        form = member.form
        found = self._find(item, setting) if setting in item.possible else None
        if isinstance(form, ListOf):
            parts = self._list(item, setting, found, form) if found else None
            shorthand = form.shorthand and self._shorthand(item, form.shorthand)
            return [*(parts or ()), shorthand] if shorthand else parts
        if found is None:
            return None
        label = item.label_of(self.paths.read[setting])
        if isinstance(form, Object):
            return self._part(self._open(item, label, found, form), form)
        if form not in _NO_FIGURES:
            currency = self._settled_currency if form is Form.SETTLED_MONEY else self.currency
            figure = item.figures[setting] = Decimal(self.figure(label, found, form, currency))
            return checked_figure(figure, form, setting, label, self.paths.mapping, self.doubts)
        if form is Form.FLAG:
            return fields.read_flag(label, text_of(found.value))
        if form is Form.IDENTIFIER:
            return read_identifier(label, found, self.document)
        return fields.read_name(label, found.value)

    def _list(self, holder: Item, setting: str, found: Located, form: ListOf) -> list[Part | None]:
        label, value = holder.label_of(self.paths.read[setting]), unquoted(found.value)
        if not value.startswith(b"["):
            raise invalid(label, f"{shown(value.decode())} is not an array; use one")
        members = members_of(value)
        if len(members) > form.count_max or not (members or form.may_be_empty):
            raise invalid(label, f"it has {len(members)} items; use 1 to {form.count_max}")
        strings = found.strings_entered + (value is not found.value)
        items = []
        for number, written in members.items():
            place = Located(bytes(written), (*found.names, number), members, 1, strings)
            items.append(self._open(holder, f"{label}.{number}", place, form.item))
        return [self._part(item, form.item) for item in items]

    def _shorthand(self, holder: Item, layout: Object) -> Part | None:
        return self._part(holder, layout) if layout.members_among(holder.possible) else None

    def _part(self, item: Item, layout: Object) -> Part | None:
        values: dict[str, Any] = {}
        for name, setting, member in layout.members_among(item.possible):
            if member.in_place_of in values:
                continue
            if (value := self._value(item, setting, member)) is not None:
                values[name] = value
        for name in layout.required:
            if name not in values:
                raise self._missing(item, layout.prefix + name, layout.part.IF_INCOMPLETE)
        part = layout.part(**values)
        self._origins[id(part)] = part, item, layout
        if item.layout is layout:
            item.part = part
        if kept := part.checked(self):
            self._origins[id(kept)] = kept, item, layout
        return kept

    def _open(self, holder: Item, label: str, found: Located, layout: Object) -> Item:
        value = unquoted(found.value)
        if not value.startswith(b"{"):
            raise invalid(label, f"{shown(value.decode())} is not an object; use one")
        members = decode_members(value)
        names, strings = found.names, found.strings_entered + (value is not found.value)

        def locate_within(path: str) -> Located | None:
            if path in members:
                inner = Located(bytes(members[path]), (*names, path), members, 1, strings)
            elif deeper := locate(members, path):
                entered = strings + deeper.strings_entered
                inner = replace(deeper, names=names + deeper.names, strings_entered=entered)
            else:
                return None
            return None if inner.value == b"null" else inner

        item = Item(label, members, locate_within, self.paths.settings_among(members), holder)
        item.layout = layout
        self.items.append(item)
        return item

    def _find(self, item: Item, setting: str) -> Located | None:
        path = self.paths.read[setting]
        if (found := item.locate(path)) is None:
            return None
        is_unset = found.value in UNSET_VALUES and self._is_unset(item, setting, found)
        if is_unset or (
            self.paths.mapping.ignore and self.paths.is_turned_off(setting, item.label)
        ):
            return None
        item.read_paths.add(path)
        return found

    def _is_unset(self, item: Item, setting: str, found: Located) -> bool:
        may_be_unset = self.document.may_be_unset
        if not (setting in _UNSET_BESIDE and may_be_unset(found)):
            return False
        others = (item.locate(self.paths.read[other]) for other in _UNSET_BESIDE[setting])
        return all(other and not may_be_unset(other) for other in others)
