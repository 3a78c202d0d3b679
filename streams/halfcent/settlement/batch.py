"""Records on their way from a fetch to a commit, as columns of one length.

A record keeps its index throughout. No step takes a record out: it writes the record's outcome,
and later steps pass over the records that have one.
"""

from collections.abc import Sequence
from enum import Enum, auto

from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.records.warning import EventWarning


class Outcome(Enum):
    """What became of a record, unless it is a Rejection."""

    SETTLED = auto()
    DUPLICATE = auto()
    SKIPPED = auto()
    FORWARDED = auto()


class Batch:
    def __init__(self, transactions: list[Transaction]) -> None:
        self.transactions = transactions
        """A record that has none has `UNREAD`, and an outcome."""
        self.outcomes: list[Outcome | Rejection | None] = [None] * len(transactions)
        """None until it is decided."""

    def part(self, span: slice) -> "Batch":
        part = Batch(self.transactions[span])
        part.outcomes = self.outcomes[span]
        return part

    def undecided(self) -> Sequence[int]:
        return self.indexes_with(None)

    def decide_all(self, indexes: Sequence[int], outcome: Outcome) -> None:
        outcomes = self.outcomes
        for index in indexes:
            outcomes[index] = outcome

    def indexes_with(
        self, outcome: Outcome | None, among: Sequence[int] | None = None
    ) -> Sequence[int]:
        among = range(len(self.outcomes)) if among is None else among
        outcomes = self.outcomes
        return [index for index in among if outcomes[index] is outcome]

    def warnings(self) -> list[tuple[int, Sequence[EventWarning]]]:
        """Give the warnings of the records that have settled."""
        warned = [index for index, t in enumerate(self.transactions) if t.warnings]
        settled = self.indexes_with(Outcome.SETTLED, warned)
        return [(index, self.transactions[index].warnings) for index in settled]

    def rejections(self) -> list[tuple[int, Rejection]]:
        return [(index, why) for index, why in enumerate(self.outcomes) if type(why) is Rejection]
