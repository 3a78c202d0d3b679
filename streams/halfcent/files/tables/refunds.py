"""What a row says of a refund, and the doubts about the columns that are not read."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import compress, count

import msgspec

from halfcent.columns import positions_in
from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import is_refund_link
from halfcent.decoding.doubts.refunds import Extent
from halfcent.decoding.doubts.remarks import Remark, may_say_refund, says_refund
from halfcent.decoding.doubts.unread import UnreadSearch
from halfcent.decoding.paths import Paths
from halfcent.decoding.values import fields
from halfcent.files.encodings import escaped
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.options import SIGN_FIELDS, FileOptions
from halfcent.files.tables.columns import flag
from halfcent.policies.kinds.refund.fields import REFUND_ALL
from halfcent.policies.kinds.registry import DECISIVE_FIELDS
from halfcent.policies.rulebook import Rulebook
from halfcent.records.extras import REFUND_OF, Extras
from halfcent.records.transaction import Transaction

_NOTHING = ("", "0", "false", "null", "[]", "{}")


class RefundColumns:
    def __init__(self, header: Header, options: FileOptions, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._paths = Paths(rulebook.terms.input, rulebook.edition)
        self._is_published = options.is_published
        self._labels = {field: escaped(header.called(at)) for field, at in header.positions.items()}
        unmapped = {
            at: escaped(name) or header.called(at)
            for at, name in enumerate(header.names)
            if at not in header.positions.values()
        }
        self._unread = {at: name for at, name in unmapped.items() if at not in header.only}
        self._links = {at: name for at, name in self._unread.items() if is_refund_link(name)}
        by_name = {field.name: field for field in DECISIVE_FIELDS if field.name != REFUND_OF}
        self._fields = {
            at: by_name[n] for at, name in unmapped.items() if (n := name.lower()) in by_name
        }
        """The columns that are named as a field which only JSON can hold."""
        has_signs = not options.columns.keys().isdisjoint(SIGN_FIELDS)
        self._telling = {at: n for at, n in unmapped.items() if may_say_refund(n) and not has_signs}
        """The columns that may say that a row is a refund."""
        self._names = unmapped

    def rows_in_doubt(self, columns: Sequence[Sequence[str]]) -> set[int]:
        """Give the rows about which `read` may find a doubt in the columns that are not read."""
        watched = [at for at in (*self._links, *self._fields) if not self._is_ignored(at)]
        rows = {row for at in watched for row in compress(count(), columns[at])}
        for at, name in self._telling.items():
            words = {cell for cell in set(columns[at]) if says_refund(name, cell.strip())}
            rows.update(positions_in(columns[at], words))
        return rows

    def _is_ignored(self, position: int) -> bool:
        return self._paths.is_ignored(self._names[position])

    def read(self, transaction: Transaction, values: dict[str, str], cells: Cells) -> None:
        """Give the transaction its link to a charge, and its doubts. Raises Rejection."""
        charge = values.get(REFUND_OF)
        if not (charge or self._links or self._telling or self._fields):
            return
        doubts = Doubts(self._paths)
        search = UnreadSearch(doubts)
        name, policy = self._rulebook.policy_of(transaction)
        if charge and policy and self._paths.reads_refund_of(policy, self._labels[REFUND_OF]):
            self._read_refund(transaction, values, cells, search)
        else:
            if charge and self._is_published:  # the worker's policy may read it
                transaction.extras = Extras({REFUND_OF: charge})
            for at, label in self._links.items():
                if cells[at].strip():
                    search.add_refund_link(label, f"add {flag(REFUND_OF, label)}")
            for at, label in self._telling.items():
                word = cells[at].strip()
                if says_refund(label, word) and Decimal(transaction.amount or 0) > 0:
                    search.add_remark(label, word, Remark.CREDIT)
            for at, field in self._fields.items() if policy else ():
                if cells[at].strip() not in _NOTHING:
                    search.add_field_of_other_policy(
                        self._names[at], field, name, self._rulebook.policies
                    )
        doubts.attach_to(transaction, self._rulebook.rejects_doubts_in(transaction))

    def _read_refund(
        self, refund: Transaction, values: dict[str, str], cells: Cells, search: UnreadSearch
    ) -> None:
        charge = fields.checked_name(REFUND_OF, values[REFUND_OF])
        refund.extras = Extras({REFUND_OF: charge}, (REFUND_OF,))
        label, stated = (
            self._labels.get(REFUND_ALL.name, REFUND_ALL.name),
            values.get(REFUND_ALL.name),
        )
        extent = Extent(fields.read_flag(label, stated) if stated else None, bool(refund.amount))
        refund.refusal = extent.refusal("amount", label, bool(self._rulebook.terms.strict))
        if extent.is_all:
            refund.extras.values[REFUND_ALL.name] = True
        if extent.is_implied:
            for at, name in self._unread.items():
                # A byte that cannot be decoded becomes a symbol, as it may be a currency's.
                text = str(cells[at]).encode(errors="replace").decode()
                search.check_for_extent("", {name: msgspec.Raw(msgspec.json.encode(text))}, ())
