"""Checking a partition's drift totals and their daily history."""

from collections import defaultdict
from decimal import Decimal

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.recompute.figures import FiguresByKey, FiguresKey, no_figures
from halfcent.state import stored
from halfcent.state.checkpoints import sums_of
from halfcent.state.stored import Counts, Sums
from halfcent.state.tally import APPLIED


def check_totals(
    snapshot: Snapshot,
    partition: AuditedPartition,
    anchor: Counts,
    count: int,
    recounted: FiguresByKey,
) -> None:
    """The totals must equal those at `anchor` (the start or a checkpoint) plus later events."""
    snapshot.report.check_count(
        partition.number, "settled", partition.cut.settled, anchor.settled + count
    )
    totals = stored_figures(snapshot, partition, stored.TOTAL)
    if anchor is partition.birth:
        _compare(snapshot, partition, "the drift table", totals, recounted)
    elif anchor is not partition.cut:
        for key, figures in recounted.items():
            totals[key].subtract(figures)
        _compare_sums(snapshot, partition, _summed(totals), partition.sums_at[anchor.commit])


def check_history(snapshot: Snapshot, partition: AuditedPartition) -> None:
    totals = stored_figures(snapshot, partition, stored.TOTAL)
    daily = stored_figures(snapshot, partition, stored.EARLIER, stored.DAY)
    _compare(snapshot, partition, "the daily history", daily, totals)
    applied = sum(figures.count for key, figures in totals.items() if key.tally.scope == APPLIED)
    if applied != partition.cut.settled:
        message = (
            f"partition {partition.number} counts {partition.cut.settled} settled, "
            f"and tallies {applied}"
        )
        snapshot.report.differ("table", message)


def stored_figures(snapshot: Snapshot, partition: AuditedPartition, *kinds: str) -> FiguresByKey:
    totals, found = snapshot.totals, no_figures()
    for currency in totals.currencies():
        for kind in kinds:
            days = totals.periods(kind, currency) if kind == stored.DAY else None
            for rest in [currency] if days is None else [f"{day}/{currency}" for day in days]:
                for tally in totals.tallies(kind, rest, partition.number):
                    found[FiguresKey(tally.key, currency)].add_tally(tally)
    return found


def _compare(
    snapshot: Snapshot,
    partition: AuditedPartition,
    table: str,
    found: FiguresByKey,
    wanted: FiguresByKey,
) -> None:
    for key in sorted(found.keys() | wanted.keys()):
        should = wanted[key].as_text()
        for name, has in found[key].as_text().items():
            if has != should[name]:
                snapshot.report.differ(
                    "table",
                    f"{table}, partition {partition.number}, {key}: "
                    f"{name} is {has} and should be {should[name]}",
                )


def _summed(figures: FiguresByKey) -> list[Sums]:
    tallies = defaultdict(list)
    for key, row in figures.items():
        tallies[key.currency].append(row.as_tally(key.tally))
    return [sums for currency in tallies for sums in sums_of(currency, tallies[currency])]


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
