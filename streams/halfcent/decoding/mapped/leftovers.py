"""Searching what the general reader has left unread of one event."""

from collections import defaultdict
from decimal import Decimal

from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.meanings import CURRENCY_NAMES, Meaning, is_refund_link
from halfcent.decoding.doubts.remarks import SORT_NAMES, Remark
from halfcent.decoding.doubts.unread import Holder, UnreadSearch
from halfcent.decoding.mapped.items import FieldReader, Item
from halfcent.decoding.paths import Paths
from halfcent.errors import shown
from halfcent.policies.kinds.invoice.lines import Adjustment, Line
from halfcent.records.extras import REFUND_OF
from halfcent.records.json_paths import Located, members_of, text_of, unquoted
from halfcent.records.rejection import Code

_TAX_RATES = ("tax_rate", "line_tax_rate", "allowance_tax_rate", "charge_tax_rate")
_AMOUNTS = ("allowance_amount", "charge_amount")
_PERCENTAGES = ("tax_rate", "allowance_percent", "charge_percent")


class Leftovers:
    """Each method adds its doubts to those of the reader."""

    def __init__(
        self, reader: FieldReader, paths: Paths, document: Document, is_from_connect: bool
    ) -> None:
        self._reader = reader
        self._paths = paths
        self._document = document
        may_be_base64 = is_from_connect or paths.mapping.amount_format == "base64"
        self._search = UnreadSearch(reader.doubts, document, may_be_base64)
        self._contrary: defaultdict[Item, set[Remark]] = defaultdict(set)
        """The remarks that would contradict the way in which each item was read."""

    def search_invoice(self, total: Decimal, tax_included: bool) -> None:
        event, contrary = self._reader.event, self._contrary
        against_tax = {Remark.UNTAXED, Remark.TAX_EXCLUDED if tax_included else Remark.TAX_INCLUDED}
        contrary[event].add(Remark.INCOMPLETE)
        if total > 0:
            contrary[event].add(Remark.CREDIT)
        for item in self._reader.items:
            if any(map(item.figures.get, _TAX_RATES)):
                for taxed in (item, item.holder, event):
                    contrary[taxed] |= against_tax
            if any(map(item.figures.get, _AMOUNTS)):
                contrary[item].add(Remark.PERCENTAGE)
            if any(map(item.figures.get, _PERCENTAGES)):
                contrary[item].add(Remark.FIXED)
            if isinstance(item.part, Line) and not item.members.keys().isdisjoint(CURRENCY_NAMES):
                self._doubt_currency(item)
        self.search_items()
        self.search_event(Holder.INVOICE)

    def search_items(self) -> None:
        for item in self._reader.items:
            if not item.read_paths.issuperset(item.members):
                label = self._document.in_body(item.label)
                decisive, contrary = self._decisive(item), self._contrary.get(item, ())
                self._search.check(
                    label, item.members, item.read_paths, Holder.ITEM, decisive, contrary
                )

    def search_event(self, holder: Holder) -> None:
        event = self._reader.event
        paths = set(map(self._document.in_body, self._paths.known | event.read_paths))
        self._search.check("", event.members, paths, holder, (), self._contrary[event])

    def search_lines_of_refund(self) -> None:
        """A refund that has an amount does not read its lines."""
        if lines := self._document.locate_value(path := self._paths.mapping.path("lines")):
            self._search.check(path, members_of(unquoted(lines.value)), (), Holder.ITEM)

    def search_for_refund_link(self, amount: Located | None, policy: str) -> None:
        path = self._paths.mapping.path(REFUND_OF)
        if self._document.find_set(path) not in (None, b'""'):
            self._search.add_link_of_plain_policy(path, policy)
        above = ".".join(amount.names[:-1]) if amount else ""
        holders = {above: amount.siblings if amount else {}, "": self._document.body}
        for prefix, members in holders.items():
            for name, value in members.items() if "efund" in "".join(members).lower() else ():
                if is_refund_link(name) and bytes(value) not in (b"null", b'""', b"false", b"0"):
                    remedy = f"name it {path}, or set refund_of under [input]"
                    self._search.add_refund_link(f"{prefix}.{name}" if prefix else name, remedy)

    def search_payment(self, amount: Located) -> None:
        """A payment is not searched, but for a mark of a refund and for more amounts like it."""
        *above, _ = names = amount.names
        for name in SORT_NAMES:
            is_marked = bytes(amount.siblings.get(name, b"")) == b'"refund"'
            if is_marked and not amount.value.lstrip(b'" ').startswith(b"-"):
                self._search.add_remark(".".join((*above, name)), "refund", Remark.CREDIT)
        if amount.items_passed > 1 and "0" in above:
            at = names.index("0")
            if self._document.find(path := ".".join((*names[:at], "1", *names[at + 1 :]))):
                problem = "it is not read, as only the first item's amount is; send their sum"
                self._reader.doubts.add(Code.UNREAD_FIELD, path, problem)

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
