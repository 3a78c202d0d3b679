"""Reading ordinary invoices, which is quicker than `ExtrasReader`.

An ordinary invoice has only plain lines, and gets no warning. This reader rejects nothing, and
leaves any other record to `MappedReader`. A seeded test holds the two to one result.
"""

from collections.abc import Callable, Collection, Iterable
from decimal import Decimal

import msgspec

from halfcent.decoding.documents.changes import Change, change_of
from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.contradictions import CURRENCY_NAMES
from halfcent.decoding.doubts.remarks import Remark
from halfcent.decoding.doubts.unread import Holder, Warnings, is_mere_label, may_nest
from halfcent.decoding.mapped.items import first_names
from halfcent.decoding.mapped.reader import MappedReader
from halfcent.decoding.plain_lines import PlainLineReader, WrittenLine
from halfcent.decoding.shapes import DECODING_ERRORS, Number
from halfcent.policies.fields import ITEMS_MAX, Meaning
from halfcent.policies.kinds.invoice.fields import BEYOND_A_PLAIN_LINE, BEYOND_THE_LINES, LINES
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.records.extras import REFUND_OF, Extras
from halfcent.records.json_paths import Members, decode_members, locate, members_of, text_of
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction

_decode_lines = msgspec.json.Decoder(list[WrittenLine], float_hook=Number).decode
_MEANINGS = tuple(Meaning)
# By whether tax is included: every remark that could contradict the way an invoice is read.
_CONTRARY = {True: {*Remark} - {Remark.TAX_INCLUDED}, False: {*Remark} - {Remark.TAX_EXCLUDED}}


class Candidate(msgspec.Struct, gc=False):
    position: int
    value: bytes
    transaction: Transaction
    """It has its basic fields, and the amount that it states or else an empty one."""
    policy: str
    lines_text: bytes = b""
    stated: str = ""


class InvoiceReader:
    def __init__(self, reader: MappedReader) -> None:
        self._reader = reader
        self._rules = rules = reader.rules
        self._lines = PlainLineReader(rules)
        self._path = rules.paths[LINES.name]
        may_read = rules.warns and self._lines.suits_mapping
        self._kinds = {
            name: policy.amount_kind
            for name, policy in reader.rulebook.policies.items()
            if may_read
            and isinstance(policy.amount_kind, Invoicing)
            and (*policy.fields, *policy.optional_fields) == Invoicing.READS + Invoicing.MAY_READ
        }
        compared = (field.name for field in reader.optional_fields - {LINES})
        self._unusual = {rules.paths[n] for n in (*BEYOND_THE_LINES, *compared, REFUND_OF)} - {""}
        self._unusual_in_line = {rules.paths[n] for n in BEYOND_A_PLAIN_LINE} - {""}
        self._watched_in_line = set(CURRENCY_NAMES).union(*map(first_names, self._unusual_in_line))

    def read(self, candidates: Iterable[Candidate]) -> set[int]:
        """Give each ordinary invoice its lines and its amount. Gives their positions."""
        left = [candidate for candidate in candidates if candidate.policy in self._kinds]
        # To take all through one step before the next keeps the processor's caches warm.
        for step in (self._find_lines, self._read_lines, self._add_up, self._check_stated):
            left = [candidate for candidate in left if _passes(step, candidate)]
        return {candidate.position for candidate in left}

    def _find_lines(self, candidate: Candidate) -> bool:
        document = Document(decode_members(candidate.value))
        candidate.lines_text = document.find(self._path) or b""
        warnings, contrary = Warnings(self._rules.ignored), self._contrary(candidate)
        warnings.check("", document.body, self._rules.known, Holder.INVOICE, (), contrary)
        amount = document.locate_value(self._reader.mapping.amount)
        self._reader.warn_of_refund_link(document, amount, candidate.policy, warnings)
        return warnings.is_empty and self._has_only_lines(document)

    def _read_lines(self, candidate: Candidate) -> bool:
        transaction, written = candidate.transaction, _decode_lines(candidate.lines_text)
        if not 1 <= len(written) <= ITEMS_MAX:
            return False
        if not (
            self._leave_only_labels(written, candidate.lines_text) or self._are_quiet(candidate)
        ):
            return False
        lines = self._lines.read(written, transaction.currency)
        transaction.extras = Extras({LINES.name: lines}, (LINES.name,))
        return True

    def _add_up(self, candidate: Candidate) -> bool:
        transaction, kind = candidate.transaction, self._kinds[candidate.policy]
        candidate.stated = transaction.amount
        transaction.amount = kind.amount_of(transaction, self._reader.rulebook.decimals) or ""
        return True

    def _check_stated(self, candidate: Candidate) -> bool:
        if not candidate.stated:
            return True
        transaction, kind = candidate.transaction, self._kinds[candidate.policy]
        plan = self._reader.rulebook.plan(candidate.policy, transaction.currency)
        return Decimal(candidate.stated) in kind.totals_of(transaction, plan)

    def _contrary(self, candidate: Candidate) -> Collection[Remark]:
        return _CONTRARY[self._kinds[candidate.policy].tax_included]

    def _has_only_lines(self, document: Document) -> bool:
        """It must be no change event or CloudEvent either, as those have rules of their own."""
        return (
            not (document.is_envelope or "specversion" in document.body)
            and not any(map(document.find, self._unusual))
            and change_of(document, self._path, self._reader.mapping.account) == Change()
        )

    def _leave_only_labels(self, written: list[WrittenLine], text: bytes) -> bool:
        """Whether all that is not read of the lines is such as a description or an sku."""
        names: set[str] = set().union(*written)
        return (
            names.isdisjoint(self._watched_in_line)
            and all(map(is_mere_label, names.difference(self._lines.names)))
            and not may_nest(text, brackets_known=1 + len(written))
        )

    def _are_quiet(self, candidate: Candidate) -> bool:
        """Look into each line, for all the warnings that the general reader could give."""
        warnings, contrary = Warnings(self._rules.ignored), self._contrary(candidate)
        for number, line in members_of(candidate.lines_text).items():
            members, label = decode_members(line), f"{self._path}.{number}"
            is_watched = not self._watched_in_line.isdisjoint(members)
            if is_watched and not self._is_plain(members, candidate.transaction.currency):
                return False
            warnings.check(label, members, self._lines.names, Holder.ITEM, _MEANINGS, contrary)
            if not warnings.is_empty:
                return False
        return True

    def _is_plain(self, line: Members, currency: str) -> bool:
        unusual = (locate(line, path) for path in self._unusual_in_line)
        codes = (text_of(bytes(line[name])) for name in CURRENCY_NAMES if name in line)
        return all(found is None or found.value == b"null" for found in unusual) and all(
            code.upper() == currency for code in codes
        )


def _passes(step: Callable[[Candidate], bool], candidate: Candidate) -> bool:
    try:
        return step(candidate)
    except (*DECODING_ERRORS, Rejection):
        return False
