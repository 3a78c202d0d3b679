"""Reading an event's lines, parties and rate. A rejection names the item, as `lines.3.quantity`."""

from decimal import Decimal

from msgspec.structs import replace

from halfcent.decoding import fields
from halfcent.decoding.amounts import AmountReader
from halfcent.decoding.changes import Change
from halfcent.decoding.document import Document
from halfcent.decoding.numeric_ids import read_identifier
from halfcent.errors import shown
from halfcent.money.amounts import EXACT, ZERO, plain, trimmed
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.extras import ITEMS_MAX, Line, Party, Rate
from halfcent.records.json_paths import Located, locate, members_of, unquoted
from halfcent.records.rejection import Code, Rejection


class _Item:
    """One object of an event."""

    def __init__(self, field: str, located: Located) -> None:
        value = unquoted(located.value)
        if not value.startswith(b"{"):
            raise _invalid(field, f"{shown(value.decode())} is not an object; use one")
        self.field = field
        self._members = members_of(value)
        self._names = located.names
        self._strings = located.strings_entered + (value is not located.value)

    def locate(self, path: str) -> Located | None:
        found = locate(self._members, path)
        if found is None or found.value == b"null":
            return None
        strings = found.strings_entered + self._strings
        return found._replace(names=self._names + found.names, strings_entered=strings)

    def name(self, path: str) -> str | None:
        found = self.locate(path)
        return fields.read_name(f"{self.field}.{path}", found.value) if found else None


class ExtrasReader:
    """For one event. Each method gives None where its field is absent, and raises Rejection."""

    def __init__(
        self, readers: "NumberReaders", document: Document, currency: str, change: Change
    ) -> None:
        self._readers = readers
        self._mapping = readers.mapping
        self._document = document
        self._currency = currency
        self._change = change

    def lines(self) -> list[Line] | None:
        return list(map(self._line, self._items(self._mapping.lines))) or None

    def split(self) -> list[Party] | None:
        mapping, parties = self._mapping, dict[str, Party]()
        for item in self._items(mapping.split):
            name, weight = item.name(mapping.split_party), self._size(item, mapping.split_weight)
            if name is None or weight is None:
                path = mapping.split_party if name is None else mapping.split_weight
                raise fields.missing(f"{item.field}.{path}")
            if name in parties:
                field = f"{item.field}.{mapping.split_party}"
                raise _invalid(field, f"{shown(name)} is named twice; add its weights together")
            parties[name] = Party(name, weight)
        if parties and not any(party.weight for party in parties.values()):
            raise _invalid(mapping.split, "every weight is zero; give a party some")
        return list(parties.values()) or None

    def fx(self) -> Rate | None:
        mapping, located = self._mapping, self._document.locate(self._mapping.fx)
        if located is None or located.value == b"null":
            return None
        item = _Item(mapping.fx, located)
        pair, rate = item.name(mapping.fx_pair), self._size(item, mapping.fx_rate)
        if pair is None or rate is None:
            raise fields.missing(f"{item.field}.{mapping.fx_rate if pair else mapping.fx_pair}")
        if not rate:
            raise _invalid(f"{item.field}.{mapping.fx_rate}", "it is zero; use one above zero")
        field, codes = (
            f"{item.field}.{mapping.fx_pair}",
            list(map(fields.currency_code, pair.split("/"))),
        )
        if len(set(codes) - {""}) != 2 or len(codes) != 2:
            raise _invalid(field, f"{shown(pair)} is not two currencies; write it like EUR/USD")
        if self._currency not in codes:
            raise Rejection(
                Code.NOT_CONVERTIBLE,
                f"{field}: {shown(pair)} has no side in {shown(self._currency)}, which is the "
                "event's currency; correct one of the two",
            )
        return Rate("/".join(codes), rate)

    def refund_of(self) -> str | None:
        located = self._document.locate_value(path := self._mapping.refund_of)
        return read_identifier(path, located, self._document) if located else None

    def _items(self, path: str) -> list[_Item]:
        located = self._document.locate(path)
        if located is None or located.value == b"null":
            return []
        value = unquoted(located.value)
        if not value.startswith(b"["):
            raise _invalid(path, f"{shown(value.decode())} is not an array; use one")
        members = members_of(value)
        if not 0 < len(members) <= ITEMS_MAX:
            raise _invalid(path, f"it has {len(members)} items; use 1 to {ITEMS_MAX}")
        strings = located.strings_entered + (value is not located.value)
        return [
            _Item(f"{path}.{n}", Located(bytes(item), (*located.names, n), {}, 1, strings))
            for n, item in members.items()
        ]

    def _line(self, item: _Item) -> Line:
        mapping, money = self._mapping, self._readers.money
        line = Line(
            item.name(mapping.line_id),
            self._number(item, mapping.line_amount, money),
            self._number(item, mapping.line_quantity, self._readers.counts),
            self._number(item, mapping.line_unit_price, money),
            self._size(item, mapping.line_tax_rate) or ZERO,
            item.name(mapping.line_tax_category),
        )
        if line.amount is None:
            if line.quantity is None or line.unit_price is None:
                path = mapping.line_quantity if line.quantity is None else mapping.line_unit_price
                is_bare = line.quantity is None and line.unit_price is None
                raise fields.missing(
                    f"{item.field}.{mapping.line_amount if is_bare else path}",
                    "give a line an amount, or a quantity and a unit price",
                )
            fields.checked_amount(item.field, plain(trimmed(line.exact)))
        elif line.quantity is not None or line.unit_price is not None:
            price = line.amount if line.unit_price is None else line.unit_price
            if EXACT.multiply(1 if line.quantity is None else line.quantity, price) != line.amount:
                raise _invalid(
                    f"{item.field}.{mapping.line_amount}",
                    "it is not the quantity times the unit price; give one or the other",
                )
        return line

    def _number(self, item: _Item, path: str, reader: AmountReader) -> Decimal | None:
        if (located := item.locate(path)) is None:
            return None
        field, declared = f"{item.field}.{path}", self._document.declared
        return Decimal(reader.read(field, located, declared, self._currency, self._change))

    def _size(self, item: _Item, path: str) -> Decimal | None:
        number = self._number(item, path, self._readers.counts)
        if number is not None and number < 0:
            raise _invalid(f"{item.field}.{path}", f"{plain(number)} is negative; use zero or more")
        return number


class NumberReaders:
    """Money is in the unit that `amount_format` gives. Quantities, weights and rates have none."""

    def __init__(self, mapping: InputMapping, rulebook: Rulebook) -> None:
        self.mapping = mapping
        self.money = AmountReader(mapping, rulebook)
        form = "auto" if mapping.amount_format in ("auto", "base64") else "decimal"
        self.counts = AmountReader(
            replace(mapping, amount_format=form, amount_scale=None), rulebook
        )


def _invalid(field: str, problem: str) -> Rejection:
    return Rejection(Code.INVALID_FIELD, f"{field}: {problem}")
