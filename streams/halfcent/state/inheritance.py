"""The rows with which a partition begins when its app has taken over from another.

The new count of partitions is a multiple of the old. So all that is at home in a new partition
was at home in one old partition, its source, which it may share with others.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import msgspec
from msgspec.structs import replace

from halfcent.policies.kinds.refund.charge import Refund
from halfcent.policies.kinds.split.plans import account_of_carry
from halfcent.records.transaction import Identity, home_partition
from halfcent.state import pages, stored
from halfcent.state.charges import CHARGE, DUE, VOID, decode_due, read_charge
from halfcent.state.drift import Drift
from halfcent.state.rows import Rows, is_counted, row_key
from halfcent.state.stored import CARRY, DRIFT, IDS, INHERITED, Predecessor, Progress

_KINDS_OF_THE_BOOKS = (
    *(stored.TOTAL, stored.MINUTE, stored.DAY, stored.MONTH, stored.EARLIER),
    *(stored.REJECTIONS, stored.WARNINGS),
)
_decode_identity = msgspec.json.Decoder(Identity).decode


class Table(Protocol):
    """The source's rows of one table, by name."""

    def get(self, name: str, /) -> bytes | None: ...
    def items(self) -> Iterable[tuple[str, bytes]]: ...


class Heir(NamedTuple):
    """A partition of the new app."""

    number: int
    partitions: int
    predecessor: Predecessor
    outputs: dict[str, str]
    """`NAME:ID` of its settled and its rejected topic."""

    @property
    def source(self) -> int:
        return self.number % self.predecessor.partitions

    @property
    def takes_totals(self) -> bool:
        """Totals cannot be divided by account, so one heir of each source takes them whole."""
        return bool(self.predecessor.books) and self.number == self.source


def last_progress(drift: Rows | Table) -> Progress:
    """Give a partition's last commit. Until its first, that is what it has inherited, if any."""
    row = drift.get(stored.PROGRESS) or drift.get(INHERITED)
    return stored.decode_progress(row) if row else Progress()


def awaited_predecessor(drift: Rows) -> Predecessor | None:
    """Give the app whose rows a partition must copy before it can begin, if there is one."""
    start, has_begun = drift.get(stored.START), drift.get(stored.PROGRESS) or drift.get(INHERITED)
    return stored.decode_start(start).predecessor if start and not has_begun else None


def inherited_rows(heir: Heir, old: Mapping[str, Table]) -> Iterator[tuple[str, bytes, bytes]]:
    """Give each row's table, key and value. The last says that all the others are there.

    They are the same each time, so a copy that was cut short is simply made again.
    """
    for name, row in old[IDS].items():  # an id is a hash, which does not tell its home
        yield IDS, row_key(heir.number, name), row
    carry_rows = 0
    for name, row in _own_carries_and_charges(heir, old[CARRY]):
        yield CARRY, (key := row_key(heir.number, name)), row
        carry_rows += is_counted(key)
    last = last_progress(old[DRIFT])
    for key, value in _drift_rows(heir, old[DRIFT], last).items():
        yield DRIFT, key, value or b""
    first = _first_progress(heir, last, carry_rows)
    yield DRIFT, row_key(heir.number, INHERITED), stored.encode(first)


def _own_carries_and_charges(heir: Heir, table: Table) -> Iterator[tuple[str, bytes]]:
    def is_own(name: str) -> bool:
        return home_partition(_home_key(name, table).encode(), heir.partitions) == heir.number

    for name, row in table.items():
        if name.startswith(f"{DUE}/"):
            commit, _, due = row.partition(b" ")
            due_ms, names = decode_due(due)
            yield name, b"%b %b" % (commit, stored.encode((due_ms, list(filter(is_own, names)))))
        elif name.startswith(f"{VOID}/") or is_own(name):  # a hash does not tell its home
            yield name, row


def _home_key(name: str, table: Table) -> str:
    """Give the key of the transactions that read a row of the carry table."""
    if not name.startswith(f"{CHARGE}/"):
        return account_of_carry(name)
    name = name[: name.rindex("]") + 1]  # a later piece goes with the first
    account, identifier = _decode_identity(name.removeprefix(f"{CHARGE}/"))
    if account:
        return account
    entry = read_charge(table.get, name)
    return entry.of if isinstance(entry, Refund) else identifier


def _drift_rows(heir: Heir, old: Table, last: Progress) -> Mapping[bytes, bytes | None]:
    rows, names = Rows(heir.number, {}), []
    for number in range(last.terms_count):  # charges name their terms by these numbers
        name = f"{stored.TERMS}/{number}"
        terms = _inherited_terms(heir, stored.decode_terms(old.get(name) or b""))
        rows.set(name, stored.encode(terms))
    for name, row in old.items() if heir.takes_totals else ():
        if name.partition("/")[0] in _KINDS_OF_THE_BOOKS:
            rows.set(name, row)
            names.append(name)
    pages.write(rows, f"{stored.SUMS}/{INHERITED}", Drift(rows, names).sums())
    return rows.take_changes()


def _inherited_terms(heir: Heir, terms: stored.StoredTerms) -> stored.StoredTerms:
    terms = replace(terms, is_inherited=True, offsets={})
    if not heir.takes_totals:
        terms = replace(terms, settled=0, rejected=0, shadow=0)
    if not heir.predecessor.books:
        never_closing = replace(terms.terms, close_after_days=None)
        terms = replace(terms, terms=never_closing, outputs=terms.outputs and heir.outputs)
    return terms


def _first_progress(heir: Heir, last: Progress, carry_rows: int) -> Progress:
    first = Progress(
        commit=last.commit,  # the rows of the carry table bear its number
        settled_partition=heir.number,
        terms_count=last.terms_count,
        due=last.due,
        remembered_ids=last.remembered_ids,
        remembered_since_ms=last.remembered_since_ms,
        cut_short_until_ms=last.cut_short_until_ms,
        edition_ends=last.edition_ends,
        has_voids=last.has_voids,
        row_counts={CARRY: carry_rows},
    )
    if heir.predecessor.books:
        first.first_open_day, first.settled_ms = last.first_open_day, last.settled_until_ms
        first.first_open_day_of_0_3 = last.first_open_day_of_0_3
        first.last_shadow_ms, first.first_live_ms = last.last_shadow_ms, last.first_live_ms
    if heir.takes_totals and last.commit:
        first.settled, first.duplicates = last.settled, last.duplicates
        first.voids, first.shadow = last.voids, last.shadow
        first.skipped, first.may_skip = last.skipped, last.may_skip
        first.forwarded, first.rejected = last.forwarded, last.rejected
        first.warnings, first.settled_partition = last.warnings, last.settled_partition
    return first
