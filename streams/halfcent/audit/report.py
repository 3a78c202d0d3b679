"""What an audit found. The fields' names are the keys of `audit --json`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

_DIFFERENCES_LISTED_MAX = 100


@dataclass(frozen=True)
class Difference:
    kind: str
    message: str
    id: str | None
    source: str | None


@dataclass
class Report:
    checked: dict[str, int] = field(
        default_factory=lambda: {"settled": 0, "rejected": 0, "duplicates": 0}
    )
    difference_counts: Counter[str] = field(default_factory=Counter)
    differences: list[Difference] = field(default_factory=list)
    """The first few of each kind."""
    not_checked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    to_correct: list[Difference] = field(default_factory=list)
    """The first few events that followed an earlier release's rules, and yet break a law."""
    to_correct_count: int = 0
    unexplained: int = 0
    """Inputs whose outcome may have expired."""
    untallied: int = 0
    """Events that are older than the first checkpoint to add them up from."""
    opaque: int = 0
    """Events that cannot be worked out again, as their lines or weights have expired."""
    without_charge: int = 0
    """Refunds whose charge is neither among the events nor in the table any longer."""
    without_original: int = 0
    """Voids whose originals are not among the events."""
    only_bounded: int = 0
    """Refunds and credit notes that lie within their charge, and could not be worked out again."""
    stranded: int = 0
    """Events in a former settled topic, after which newer ones have expired."""

    _listed: Counter[str] = field(default_factory=Counter)

    def differ(
        self,
        kind: str,
        message: str,
        id: str | None = None,
        source: str | None = None,
        count: int = 1,
    ) -> None:
        """`count` is the number of records that the message speaks of."""
        self.difference_counts[kind] += count
        self._list(Difference(kind, message, id, source))

    def name_to_correct(self, message: str, id: str, source: str) -> None:
        self.to_correct_count += 1
        if len(self.to_correct) < _DIFFERENCES_LISTED_MAX:
            self.to_correct.append(Difference("to correct", message, id, source))

    def differ_in_tables(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.differ("table", message)

    def check_count(self, partition: int, name: str, in_table: int, in_topics: int) -> None:
        if in_table != in_topics:
            self.differ(
                "table",
                f"partition {partition} counts {in_table} {name}, and the topics give {in_topics}",
            )

    def add(self, later: "Report") -> None:
        """Take in what a later step has found."""
        for name, count in later.checked.items():
            self.checked[name] = self.checked.get(name, 0) + count
        self.difference_counts.update(later.difference_counts)
        for difference in later.differences:
            self._list(difference)
        self.to_correct = (self.to_correct + later.to_correct)[:_DIFFERENCES_LISTED_MAX]
        self.not_checked += later.not_checked
        self.notes += later.notes
        for name, count in vars(later).items():
            if isinstance(count, int):
                setattr(self, name, getattr(self, name) + count)

    def _list(self, difference: Difference) -> None:
        self._listed[difference.kind] += 1
        if self._listed[difference.kind] <= _DIFFERENCES_LISTED_MAX:
            self.differences.append(difference)
