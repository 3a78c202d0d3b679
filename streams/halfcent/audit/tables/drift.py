"""Checking a partition's drift totals and their daily history."""

from collections import defaultdict
from decimal import Decimal

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.recompute.arithmetic import units, written
from halfcent.audit.recompute.recount import FIGURES, Figures, no_figures
from halfcent.audit.tables.counts import check_count
from halfcent.money.amounts import plain
from halfcent.state import stored
from halfcent.state.checkpoints import sums_of
from halfcent.state.stored import Counts, Sums
from halfcent.state.tally import APPLIED, Tally

_COUNTS = 4  # the first FIGURES, which are not amounts


def check_totals(
    snapshot: Snapshot, partition: AuditedPartition, anchor: Counts, count: int, recounted: Figures
) -> None:
    """The totals must be those at the anchor, and the events since."""
    check_count(snapshot, partition, "settled", partition.cut.settled, anchor.settled + count)
    totals = stored_figures(snapshot, partition, stored.TOTAL)
    if anchor is partition.birth:
        _compare(snapshot, partition, "the drift table", totals, recounted)
    elif anchor is not partition.cut:
        for key, figures in recounted.items():
            totals[key] = list(map(int.__sub__, totals[key], figures))
        _compare_sums(snapshot, partition, _summed(totals), partition.sums_at[anchor.commit])


def check_history(snapshot: Snapshot, partition: AuditedPartition) -> None:
    totals = stored_figures(snapshot, partition, stored.TOTAL)
    daily = stored_figures(snapshot, partition, stored.EARLIER, stored.DAY)
    _compare(snapshot, partition, "the daily history", daily, totals)
    applied = sum(figures[0] for key, figures in totals.items() if key[0] == APPLIED)
    if applied != partition.cut.settled:
        message = (
            f"partition {partition.number} counts {partition.cut.settled} settled, "
            f"and tallies {applied}"
        )
        snapshot.report.differ("table", message)


def stored_figures(snapshot: Snapshot, partition: AuditedPartition, *kinds: str) -> Figures:
    totals, found = snapshot.totals, no_figures()
    for currency in totals.currencies():
        for kind in kinds:
            days = totals.periods(kind, currency) if kind == stored.DAY else None
            for rest in [currency] if days is None else [f"{day}/{currency}" for day in days]:
                for tally in totals.tallies(kind, rest, partition.number):
                    figures = [getattr(tally, name) for name in FIGURES]
                    figures[_COUNTS:] = map(units, map(plain, figures[_COUNTS:]))
                    row = found[*tally.key, currency]
                    row[:] = map(int.__add__, row, figures)
    return found


def _compare(
    snapshot: Snapshot, partition: AuditedPartition, table: str, found: Figures, wanted: Figures
) -> None:
    for key in sorted(found.keys() | wanted.keys()):
        for place, (name, has, should) in enumerate(
            zip(FIGURES, found[key], wanted[key], strict=True)
        ):
            if has != should:
                show = str if place < _COUNTS else written
                snapshot.report.differ(
                    "table",
                    f"{table}, partition {partition.number}, {' '.join(key)}: "
                    f"{name} is {show(has)} and should be {show(should)}",
                )


def _summed(figures: Figures) -> list[Sums]:
    tallies = defaultdict(list)
    for (scope, policy, version, currency), row in figures.items():
        count, ties, up, down = row[:_COUNTS]
        amounts = (Decimal(written(amount)) for amount in row[_COUNTS:])
        tallies[currency].append(Tally(scope, policy, version, count, ties, up, down, *amounts))
    return [sums for currency, own in tallies.items() for sums in sums_of(currency, own)]


def _compare_sums(
    snapshot: Snapshot, partition: AuditedPartition, found: list[Sums], wanted: list[Sums]
) -> None:
    has, should = ({(s.scope, s.currency): s for s in sums} for sums in (found, wanted))
    for key in sorted(has.keys() | should.keys()):
        nothing = Sums(*key, 0, Decimal(0), Decimal(0), "")
        left, kept = has.get(key, nothing), should.get(key, nothing)
        if left != kept:
            gaps = [
                f"{name} {getattr(left, name)}, where the checkpoint has {getattr(kept, name)}"
                for name in ("count", "unrounded_total", "settled_total")
                if getattr(left, name) != getattr(kept, name)
            ]
            snapshot.report.differ(
                "table",
                f"the drift table, partition {partition.number}, {' '.join(key)}: less the events "
                f"since a checkpoint, it leaves {'; '.join(gaps) or 'other figures by policy'}",
            )
