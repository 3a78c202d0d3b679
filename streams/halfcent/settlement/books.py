"""The state that settling reads and changes. Every road that settles builds it here."""

from collections.abc import Callable, Mapping
from functools import partial

from halfcent.columns import positions_by_value
from halfcent.policies.edition import Edition
from halfcent.policies.kinds.refund.charge import Charge
from halfcent.policies.plan import COMPARED, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.groups import Group
from halfcent.settlement.review import NO_MEMORY, Memory
from halfcent.settlement.settle import Settler
from halfcent.settlement.tallying import tally_groups
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.live_from import check_live_from
from halfcent.state.memory_index import MemoryIndex
from halfcent.state.rows import Changes, Rows
from halfcent.state.stored import CARRY, DRIFT, IDS, TABLES
from halfcent.state.window import IdWindow, Index, fingerprints


class Books:
    """One partition's ids, carries, charges and ledger, with the `Settler` that works on them."""

    def __init__(
        self,
        rulebook: Rulebook,
        rows: Mapping[str, Rows],
        *,
        now_ms: int = 0,
        start_offsets: Mapping[str, int] = {},
        output_topics: dict[str, str] | None = None,
        index: Index | None = None,
        memory: Memory | None = None,
        records_terms: bool = True,
    ) -> None:
        """With no `index`, one is built in memory. A `memory` takes the duplicate window's place.

        Only refunds and reports need the terms to be recorded, which takes time.
        """
        self._rows = rows
        self.ledger = Ledger(rows[DRIFT], start_offsets, now_ms)
        self.progress = progress = self.ledger.progress
        index = index or MemoryIndex(rows[IDS])
        if not index.extent.entries:
            progress.edition_ends.clear()
        elif (last := self.ledger.last_edition) < rulebook.edition:
            progress.edition_ends[last] = index.extent.next_row
        check_live_from(rulebook, [progress])
        self.newly_rejected = self.ledger.warnings_to_be_rejected(rulebook)
        if records_terms:
            self.ledger.adopt_terms(rulebook, output_topics or {}, now_ms)

        terms = rulebook.terms
        progress.may_skip |= bool(terms.input.only or terms.adapter)
        span_ms = terms.duplicate_window_seconds * 1000
        self.window = IdWindow(
            rows[IDS], index, terms.duplicate_window_ids, span_ms, progress.edition_ends
        )
        self._carries = carries = Carries(rows[CARRY])
        self.charges = charges = Charges(rows[CARRY], progress)
        self.settler = Settler(rulebook, memory or self.window, carries, charges, self.ledger)
        compared = Stores(COMPARED, carries, charges, is_applied=False)
        self.tally = partial(tally_groups, rulebook, compared, self.ledger.drift)

    def expire(self, until_ms: int) -> None:
        """Forget the ids and charges whose time had ended by then."""
        self.window.expire(until_ms)
        self.charges.expire(until_ms)

    def has_settled_under(self, edition: Edition, transaction: Transaction) -> bool:
        """Whether just this transaction is remembered from that edition or one before it."""
        if self.window.has_from(edition, transaction):
            return True
        known = self.charges.get(transaction.account, transaction.id)
        return (
            isinstance(known, Charge)
            and self.ledger.rulebook_of(known.terms).edition <= edition
            and known.content == fingerprints([transaction])[1][0]
        )

    def note_outcomes(
        self,
        batch: Batch,
        source_of: Callable[[int], str],
        now_ms: int,
        id_of_unread: Callable[[int], str | None] = lambda index: None,
    ) -> None:
        """Count a decided batch. `source_of` says where the record at an index came from."""
        outcomes = batch.outcomes
        self.progress.settled += outcomes.count(Outcome.SETTLED)
        self.progress.duplicates += outcomes.count(Outcome.DUPLICATE)
        self.progress.forwarded += outcomes.count(Outcome.FORWARDED)
        self.progress.skipped += outcomes.count(Outcome.SKIPPED)
        for index, warnings in batch.warnings():
            identifier = batch.transactions[index].id
            self.ledger.note_warnings(warnings, source_of(index), identifier, now_ms)
        rejections = batch.rejections()
        for positions in positions_by_value([why.code for _, why in rejections]).values():
            index, latest = rejections[positions[-1]]
            named = batch.transactions[index].id or id_of_unread(index)
            self.ledger.note_rejections(latest, len(positions), source_of(index), named, now_ms)

    def take_changes(self, now_ms: int) -> dict[str, Changes]:
        """Give each table's rows for one commit. They must be stored before the next call."""
        self.progress.remembered_ids = self.window.count
        self.progress.remembered_since_ms = self.window.oldest_ms
        self.progress.commit += 1
        self.window.write()
        self._carries.write(self.progress.commit)
        self.charges.write()
        self.progress.row_counts[CARRY] = self._rows[CARRY].count
        self.ledger.write(now_ms)
        return {table: rows.take_changes() for table, rows in self._rows.items()}


def empty_books(rulebook: Rulebook) -> Books:
    """Give books that know no id, carry or charge, and are never committed."""
    rows = {table: Rows(0, {}) for table in TABLES}
    return Books(rulebook, rows, memory=NO_MEMORY, records_terms=False)


def settle_alone(rulebook: Rulebook, transaction: Transaction, now_ms: int) -> Group:
    """Settle a transaction as if nothing had come before it. Raises Rejection."""
    batch = Batch([transaction])
    groups = empty_books(rulebook).settler.settle(batch, now_ms)
    if isinstance(outcome := batch.outcomes[0], Rejection):
        raise outcome
    return groups[0]
