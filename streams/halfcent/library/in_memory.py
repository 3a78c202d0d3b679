"""The worker's settlement with its tables in dictionaries, for use with no Kafka."""

from halfcent.policies.rulebook import Rulebook
from halfcent.reports.totals import Totals
from halfcent.settlement.batch import Batch
from halfcent.settlement.books import Books
from halfcent.settlement.groups import Group
from halfcent.state.rows import Rows
from halfcent.state.stored import DRIFT, TABLES

_COMMIT_MS = 1000
_UNTALLIED_MAX = 500


class InMemory:
    """Remembers ids, carries and charges for as long as a worker would."""

    def __init__(self, rulebook: Rulebook, now_ms: int) -> None:
        self._tables: dict[str, dict[bytes, bytes]] = {name: {} for name in TABLES}
        rows = {name: Rows(0, table) for name, table in self._tables.items()}
        self._books = Books(rulebook, rows, now_ms=now_ms)
        self._totals = Totals()
        self._committed_ms = 0
        self._untallied: list[Group] = []
        """Tallying many events at once costs each of them far less."""

    def settle(self, batch: Batch, now_ms: int) -> list[Group]:
        """Takes a batch of one record."""
        if len(self._untallied) >= _UNTALLIED_MAX or now_ms - self._committed_ms >= _COMMIT_MS:
            self._commit(now_ms)
            self._books.expire(now_ms)
        groups = self._books.settler.settle(batch, now_ms)
        self._untallied += [group._replace(indexes=[len(self._untallied)]) for group in groups]
        self._books.note_outcomes(batch, lambda index: "", now_ms)
        return groups

    def totals(self, now_ms: int) -> Totals:
        self._commit(now_ms)
        return self._totals

    def _commit(self, now_ms: int) -> None:
        self._committed_ms = now_ms
        self._books.tally(self._untallied)
        self._untallied.clear()
        changes = self._books.take_changes(now_ms)
        for name, table in self._tables.items():
            for key, value in changes[name].items():
                if value is None:
                    table.pop(key, None)
                else:
                    table[key] = value
        self._totals.feed_all(changes[DRIFT])
