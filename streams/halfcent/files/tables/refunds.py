"""What a row says of a refund, and the warnings of what it says unread."""

import msgspec

from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import is_refund_link
from halfcent.decoding.doubts.refunds import Extent
from halfcent.decoding.doubts.unread import UnreadSearch
from halfcent.decoding.paths import Paths
from halfcent.decoding.values import fields
from halfcent.files.encodings import escaped
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.options import FileOptions
from halfcent.files.tables.columns import flag
from halfcent.policies.kinds.refund.fields import REFUND_ALL
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.rulebook import Rulebook
from halfcent.records.extras import REFUND_OF, Extras
from halfcent.records.transaction import Transaction


class RefundColumns:
    def __init__(self, header: Header, options: FileOptions, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._paths = Paths(rulebook.terms.input, rulebook.edition)
        self._is_published = options.is_published
        self._labels = {field: escaped(header.called(at)) for field, at in header.positions.items()}
        read = {*header.positions.values(), *header.only}
        self._unread = {
            at: escaped(name) or header.called(at)
            for at, name in enumerate(header.names)
            if at not in read
        }
        self._links = {at: name for at, name in self._unread.items() if is_refund_link(name)}

    @property
    def link_positions(self) -> list[int]:
        """The columns that may name a charge, though no field is read from them."""
        return list(self._links)

    def read(self, transaction: Transaction, values: dict[str, str], cells: Cells) -> None:
        """Give the transaction its link to a charge, and its warnings. Raises Rejection."""
        charge = values.get(REFUND_OF)
        if not (charge or self._links):
            return
        doubts = Doubts(self._paths)
        search = UnreadSearch(doubts)
        name, policy = self._rulebook.policy_of(transaction)
        if charge and policy and policy.kind(Refundable):
            self._read_refund(transaction, values, cells, search)
        else:
            if charge:
                search.add_link_of_plain_policy(self._labels[REFUND_OF], name)
            if charge and self._is_published:  # the worker's policy may read it
                transaction.extras = Extras({REFUND_OF: charge})
            for at, label in self._links.items():
                if cells[at].strip():
                    search.add_refund_link(label, f"add {flag(REFUND_OF, label)}")
        doubts.attach_to(transaction, self._rulebook.terms.strict)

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
        refund.refusal = extent.refusal("amount", label, self._rulebook.terms.strict)
        if extent.is_all:
            refund.extras.values[REFUND_ALL.name] = True
        if not refund.amount:
            for at, name in self._unread.items():
                # A byte that cannot be decoded becomes a symbol, as it may be a currency's.
                text = str(cells[at]).encode(errors="replace").decode()
                search.check("", {name: msgspec.Raw(msgspec.json.encode(text))}, (), extent.holder)
