"""The worker's settlement with its tables in dictionaries, for use with no Kafka."""

from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.reports.totals import Totals
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.groups import Group
from halfcent.settlement.settle import Settler
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.memory_index import MemoryIndex
from halfcent.state.rows import Rows
from halfcent.state.stored import CARRY, DRIFT, IDS, TABLES
from halfcent.state.window import IdWindow

_COMMIT_MS = 1000
_UNTALLIED_MAX = 500


class InMemory:
    """Remembers ids, carries and charges for as long as a worker would."""

    def __init__(self, rulebook: Rulebook) -> None:
        terms = rulebook.terms
        self._tables: dict[str, dict[bytes, bytes]] = {name: {} for name in TABLES}
        self._rows = {name: Rows(0, table) for name, table in self._tables.items()}
        self._ledger = Ledger(self._rows[DRIFT], {}, 0)
        self._ledger.adopt_terms(rulebook, {}, 0)
        self._ledger.progress.may_skip = bool(terms.input.only)
        ids, span_ms = self._rows[IDS], terms.duplicate_window_seconds * 1000
        self._window = IdWindow(ids, MemoryIndex(ids), terms.duplicate_window_ids, span_ms)
        self._carries = Carries(self._rows[CARRY])
        self._charges = Charges(self._rows[CARRY], self._ledger.progress)
        self._settler = Settler(rulebook, self._window, self._carries, self._charges, self._ledger)
        self._totals = Totals()
        self._committed_ms = 0
        self._untallied: list[Group] = []
        """Tallying many events at once costs each of them far less."""

    def settle(self, batch: Batch, now_ms: int) -> list[Group]:
        """Takes a batch of one record."""
        if len(self._untallied) >= _UNTALLIED_MAX or now_ms - self._committed_ms >= _COMMIT_MS:
            self._commit(now_ms)
            self._window.expire(now_ms)
            self._charges.expire(now_ms)
        groups = self._settler.round(batch, now_ms)
        self._untallied += [group._replace(indexes=[len(self._untallied)]) for group in groups]
        for outcome, transaction in zip(batch.outcomes, batch.transactions, strict=True):
            if outcome is Outcome.SKIPPED:
                self._ledger.progress.skipped += 1
            elif isinstance(outcome, Rejection):
                self._ledger.note_rejection(outcome, "", now_ms)
            elif outcome is Outcome.SETTLED and transaction.warnings:
                self._ledger.note_warnings(transaction.warnings, "", now_ms)
        return groups

    def totals(self, now_ms: int) -> Totals:
        self._commit(now_ms)
        return self._totals

    def _commit(self, now_ms: int) -> None:
        self._committed_ms = now_ms
        self._settler.tally(self._untallied)
        self._untallied.clear()
        self._ledger.progress.commit += 1
        self._carries.write(self._ledger.progress.commit)
        self._charges.write()
        self._ledger.write(now_ms)
        for name, table in self._tables.items():
            changes = self._rows[name].take_changes()
            for key, value in changes.items():
                if value is None:
                    table.pop(key, None)
                else:
                    table[key] = value
            if name == DRIFT:
                self._totals.feed_all(changes)
