"""Searching what the general reader has left unread of one event."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

from halfcent.decoding.doubts.meanings import CURRENCY_NAMES, Meaning, is_refund_link
from halfcent.decoding.doubts.refunds import Extent
from halfcent.decoding.doubts.remarks import Remark, may_say_refund, says_refund
from halfcent.decoding.doubts.unread import Holder, UnreadSearch, is_empty
from halfcent.decoding.mapped.items import FieldReader, Item
from halfcent.errors import shown
from halfcent.policies.edition import V0_3, V0_4, Edition
from halfcent.policies.kinds.fx import Rate
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.invoice.lines import Adjustment, Line
from halfcent.policies.kinds.refund.fields import GIVERS, REFUND_ALL, REFUND_OF
from halfcent.policies.kinds.registry import DECISIVE_FIELDS
from halfcent.policies.kinds.split.parties import Party
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import BASIC_FIELDS
from halfcent.records.json_paths import Located, Members, members_of, text_of, unquoted
from halfcent.records.rejection import Code
from halfcent.records.transaction import Transaction

_TAX_RATES = ("tax_rate", "line_tax_rate", "allowance_tax_rate", "charge_tax_rate")
_READ_THE_OTHER_WAY = {
    **dict.fromkeys(("allowance_amount", "charge_amount"), Remark.PERCENTAGE),
    **dict.fromkeys(("tax_rate", "allowance_percent", "charge_percent"), Remark.FIXED),
}


class Read(NamedTuple):
    """How the event was read."""

    transaction: Transaction
    policy_name: str
    policy: Policy
    amount: Located | None
    extent: Extent | None
    """Of a refund."""


class Leftovers:
    """Each search adds its doubts to those of the reader."""

    def __init__(self, reader: FieldReader, read: Read, rulebook: Rulebook) -> None:
        self._reader, self._read, self._rulebook = reader, read, rulebook
        self._paths, self._document, self._doubts = reader.paths, reader.document, reader.doubts
        self._path = reader.paths.mapping.path
        is_base64 = reader.change.is_from_connect or reader.paths.mapping.amount_format == "base64"
        self._search = UnreadSearch(reader.doubts, reader.document, is_base64)
        self._contrary: defaultdict[Item, set[Remark]] = defaultdict(set)
        """The remarks that would contradict the way in which each item was read."""

    def search(self) -> None:
        for since, search in SEARCHES:
            if since <= self._rulebook.edition:
                search(self)

    def search_items(self) -> None:
        for item in self._reader.items:
            if not item.read_paths.issuperset(item.members):
                holder = Holder.PARTY_OR_RATE if type(item.part) in (Party, Rate) else Holder.ITEM
                label, decisive = self._document.in_body(item.label), self._decisive(item)
                contrary = self._contrary.get(item, ())
                self._search.check(label, item.members, item.read_paths, holder, decisive, contrary)

    def _doubts_of_the_record(self) -> None:
        for label, problem in self._document.doubts:
            self._doubts.add(Code.DOUBTFUL_FIELD, label, problem)

    def _figures_and_remarks(self) -> None:
        """A payment's own members are not searched, and nor are a refund's if it has an amount."""
        kind, extent, holder = self._read.policy.amount_kind, self._read.extent, None
        if extent:
            holder = None if self._read.amount else Holder.INVOICE
        elif isinstance(kind, Invoicing):
            holder = Holder.INVOICE
            self._note_contrary_remarks(kind.tax_included)
        self.search_items()
        if holder:
            event = self._reader.event
            paths = set(map(self._document.in_body, self._paths.known | event.read_paths))
            self._search.check("", event.members, paths, holder, (), self._contrary[event])
        elif extent and (lines := self._document.locate_value(path := self._path("lines"))):
            self._search.check(path, members_of(unquoted(lines.value)), (), Holder.ITEM)

    def _extent_of_a_refund(self) -> None:
        if not (self._read.extent and self._read.extent.is_implied):
            return
        settings = [*BASIC_FIELDS, REFUND_OF.name, REFUND_ALL.name]
        settings += [GIVERS.setting] * bool(GIVERS.of(self._read.transaction))
        paths = {*map(self._path, settings), *self._paths.mapping.only} - {""}
        read = set(map(self._document.in_body, paths))
        self._search.check_for_extent("", self._reader.event.members, read)

    def _adjustments_of_a_credit(self) -> None:
        """A credit with no amount takes its allowances and charges from its invoice."""
        if not self._read.extent or self._read.amount:
            return
        settings = [setting for field in Invoicing.MAY_READ for setting in field.outer_settings]
        for path in filter(None, map(self._path, settings)):
            if value := self._document.find(path):
                self._search.check_adjustment_of_credit(self._document.in_body(path), value)

    def _note_contrary_remarks(self, tax_included: bool) -> None:
        event, contrary = self._reader.event, self._contrary
        against_tax = {Remark.UNTAXED, Remark.TAX_EXCLUDED if tax_included else Remark.TAX_INCLUDED}
        contrary[event].add(Remark.INCOMPLETE)
        if Decimal(self._read.transaction.amount) > 0:
            contrary[event].add(Remark.CREDIT)
        for item in self._reader.items:
            for setting, figure in item.figures.items():
                if figure and setting in _TAX_RATES:
                    for taxed in (item, item.holder or event, event):
                        contrary[taxed] |= against_tax
                if figure and setting in _READ_THE_OTHER_WAY:
                    contrary[item].add(_READ_THE_OTHER_WAY[setting])
            if isinstance(item.part, Line) and not item.members.keys().isdisjoint(CURRENCY_NAMES):
                self._doubt_currency(item)

    def _refund_links(self) -> None:
        if self._read.extent:
            return
        path, amount = self._path(REFUND_OF.name), self._read.amount
        if self._document.find_set(path) not in (None, b'""'):
            name = shown(self._read.policy_name)  # since 0.4, only an ignored link is left unread
            remedy = f"choose a policy with refundable_days, which {name} lacks"
            self._search.add_refund_link(path, remedy)
        above = ".".join(amount.names[:-1]) if amount else ""
        holders = {above: amount.siblings if amount else {}, "": self._document.body}
        if self._rulebook.edition >= V0_4:
            holders |= self._objects_on_the_way()
        for prefix, members in holders.items():
            for name, value in members.items() if "efund" in "".join(members).lower() else ():
                if is_refund_link(name) and bytes(value) not in (b"null", b'""', b"false", b"0"):
                    remedy = f"name it {path}, or set refund_of under [input]"
                    self._search.add_refund_link(f"{prefix}.{name}" if prefix else name, remedy)

    def _further_amounts(self) -> None:
        amount, is_payment = self._read.amount, not self._read.policy.amount_kind
        if amount and is_payment and amount.items_passed > 1 and not self._read.extent:
            at, names = (*amount.names[:-1], "0").index("0"), amount.names
            path = ".".join((*names[:at], "1", *names[at + 1 :]))
            if at < len(names) - 1 and self._document.find(path):
                problem = "it is not read, as only the first item's amount is; send their sum"
                self._doubts.add(Code.UNREAD_FIELD, path, problem)

    def _marks_of_a_refund(self) -> None:
        """Stripe and Shopify give a refund a positive amount, and one of these two beside it."""
        amount = self._read.amount
        if amount and not (self._read.extent or self._read.policy.amount_kind):
            for name in ("object", "kind"):
                is_marked = bytes(amount.siblings.get(name, b"")) == b'"refund"'
                if is_marked and not self._read.transaction.amount.startswith("-"):
                    label = ".".join((*amount.names[:-1], name))
                    self._search.add_remark(label, "refund", Remark.CREDIT)

    def _words_for_a_refund(self) -> None:
        """They may stand in any object on the way to the money."""
        if self._read.extent or Decimal(self._read.transaction.amount) <= 0:
            return
        for above, members in self._objects_on_the_way().items():
            for name in filter(may_say_refund, members):
                label, text = f"{above}.{name}" if above else name, text_of(bytes(members[name]))
                if says_refund(name, text) and label not in map(self._path, BASIC_FIELDS):
                    self._search.add_remark(label, text, Remark.CREDIT)

    def _objects_on_the_way(self) -> dict[str, Members]:
        """Give the members of each object on the way to the money, by its path."""
        path = self._path("lines" if self._read.policy.amount_kind else "amount")
        above = accumulate(self._document.in_body(path).split(".")[:-1], "{}.{}".format)
        inner = {own: members_of(unquoted(self._document.find(own) or b"")) for own in above}
        return {"": self._document.body} | inner

    def _fields_of_other_policies(self) -> None:
        name, policies = self._read.policy_name, self._rulebook.policies
        for field in () if self._read.extent else DECISIVE_FIELDS:
            is_unread = field not in self._read.policy.fields and field is not REFUND_OF
            value = is_unread and self._document.find_set(path := self._path(field.name))
            if value and not is_empty(value) and self._paths.may_raise_doubt(field.name):
                self._search.add_field_of_other_policy(path, field, name, policies)

    def _other_letter_cases(self) -> None:
        mapping, policy, items = self._paths.mapping, self._read.policy, self._reader.items
        names = set(self._reader.event.members).union(*(item.members for item in items))
        if not (self._paths.nested or any(map(self._paths.may_be_miscased, names))):
            return
        in_headers = {"id": mapping.id_header, "account": mapping.account_header}
        fields = (
            *DECISIVE_FIELDS,
            *policy.optional_fields,
            *[REFUND_ALL] * bool(self._read.extent),
        )
        settings = [name for name in BASIC_FIELDS if not in_headers.get(name)]
        settings += [setting for field in fields for setting in field.outer_settings]
        self._doubt_cases(self._reader.event, settings)
        for item in items:
            if item.layout and not item.read_paths.issuperset(item.members):
                self._doubt_cases(item, item.layout.settings)

    def _doubt_cases(self, item: Item, settings: Iterable[str]) -> None:
        has_variant = any(map(self._paths.may_be_miscased, item.members))
        for setting in (
            settings if has_variant else filter(self._paths.nested.__contains__, settings)
        ):
            path = self._path(setting)
            if path and not item.locate(path):
                # A refund that says nothing gives back everything, so there `false` says much.
                is_flag = setting == REFUND_ALL.name
                way, value = _in_any_case(item.members, self._document.in_body(path))
                if value != b"null" and (is_flag or not is_empty(value)):
                    problem = (
                        f"it is not read, as letter case counts; name it {item.label_of(path)}"
                    )
                    self._doubts.add(Code.UNREAD_FIELD, item.label_of(way), problem)

    def _decisive(self, item: Item) -> list[Meaning]:
        """List the meanings under which an unread figure surely makes the total wrong."""
        part, decisive = item.part, []
        if isinstance(part, Line):
            if part.quantity is not None and part.unit_price is not None and not part.allowances:
                decisive.append(Meaning.DISCOUNT)
            if "line_tax_rate" not in item.figures and not part.taxes:
                decisive.append(Meaning.TAX)
        is_of_invoice = item.holder is self._reader.event
        if isinstance(part, Adjustment) and is_of_invoice and part.taxes is None:
            decisive.append(Meaning.TAX)
        return decisive

    def _doubt_currency(self, line: Item) -> None:
        currency = self._reader.currency
        for name in CURRENCY_NAMES:
            code = text_of(found.value).upper() if (found := line.locate(name)) else currency
            if len(code) == 3 and code.isalpha() and code != currency:
                problem = f"{shown(code)} is not read, so the line is taken to be in {currency}"
                self._reader.doubts.add(
                    Code.UNREAD_FIELD, line.label_of(name), f"{problem}; convert it first"
                )


SEARCHES: list[tuple[Edition, Callable[[Leftovers], None]]] = [
    (V0_4, Leftovers._doubts_of_the_record),
    (V0_4, Leftovers._extent_of_a_refund),
    (V0_4, Leftovers._adjustments_of_a_credit),
    (V0_3, Leftovers._figures_and_remarks),
    (V0_3, Leftovers._refund_links),
    (V0_3, Leftovers._marks_of_a_refund),
    (V0_3, Leftovers._further_amounts),
    (V0_4, Leftovers._words_for_a_refund),
    (V0_4, Leftovers._fields_of_other_policies),
    (V0_4, Leftovers._other_letter_cases),
]
"""Each with the edition that brought it."""


def _in_any_case(members: Members, path: str) -> tuple[str, bytes]:
    """Follow a path with no regard to letter case. Gives the way that it took, and the value."""
    way, value = [], b"null"
    for wanted in path.lower().split("."):
        names = (n for n in members if n.lower() == wanted and bytes(members[n]) != b"null")
        if (name := next(names, None)) is None:
            return path, b"null"
        way.append(name)
        members = members_of(unquoted(value := bytes(members[name])))
    return ".".join(way), value
