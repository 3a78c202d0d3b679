"""Checking a partition's drift totals and their daily history."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.recompute.figures import FiguresByKey, FiguresKey, no_figures
from halfcent.state import stored
from halfcent.state.checkpoints import sums_of
from halfcent.state.stored import Counts, Sums
from halfcent.state.tally import APPLIED, SHADOW


def faults_of_totals(
    partition: AuditedPartition, anchor: Counts, recounted: FiguresByKey
) -> Iterator[str]:
    """The totals must equal those at `anchor` (the start or a checkpoint) plus later events."""
    totals = stored_figures(partition, stored.TOTAL)
    table = f"the drift table, partition {partition.number}"
    if anchor is partition.birth and not partition.inherited:
        yield from _compare(table, totals, recounted)
    elif anchor is not partition.cut:
        for key, figures in recounted.items():
            totals[key].subtract(figures)
        yield from _compare_sums(table, _summed(totals), partition.sums_at[anchor.commit])


def faults_of_history(partition: AuditedPartition) -> Iterator[str]:
    totals = stored_figures(partition, stored.TOTAL)
    daily = stored_figures(partition, stored.EARLIER, stored.DAY)
    yield from _compare(f"the daily history, partition {partition.number}", daily, totals)
    settled = partition.cut.settled
    applied = sum(
        figures.count for key, figures in totals.items() if key.tally.scope in (APPLIED, SHADOW)
    )
    if applied != settled:
        yield f"partition {partition.number} counts {settled} settled, and tallies {applied}"


def stored_figures(partition: AuditedPartition, *kinds: str) -> FiguresByKey:
    totals, found = partition.totals, no_figures()
    for currency in totals.currencies():
        for kind in kinds:
            days = totals.periods(kind, currency) if kind == stored.DAY else None
            for rest in [currency] if days is None else [f"{day}/{currency}" for day in days]:
                for tally in totals.tallies(kind, rest, partition.number):
                    found[FiguresKey(tally.key, currency)].add_tally(tally)
    return found


def _compare(table: str, found: FiguresByKey, wanted: FiguresByKey) -> Iterator[str]:
    for key in sorted(found.keys() | wanted.keys()):
        should = wanted[key].as_text()
        for name, has in found[key].as_text().items():
            if has != should[name]:
                yield f"{table}, {key}: {name} is {has} and should be {should[name]}"


def _summed(figures: FiguresByKey) -> list[Sums]:
    tallies = defaultdict(list)
    for key, row in figures.items():
        tallies[key.currency].append(row.as_tally(key.tally))
    return [sums for currency in tallies for sums in sums_of(currency, tallies[currency])]


def _compare_sums(table: str, found: list[Sums], wanted: list[Sums]) -> Iterator[str]:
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
            yield (
                f"{table}, {' '.join(key)}: less the events since a checkpoint, "
                f"it leaves {'; '.join(gaps) or 'other figures by policy'}"
            )
