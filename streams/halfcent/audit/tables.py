"""Setting a home's tables against the audit's own figures."""

from collections import Counter, defaultdict
from decimal import Decimal

from halfcent.audit.home import Home
from halfcent.audit.recompute.arithmetic import units, written
from halfcent.audit.recompute.balances import Balances, balance_of
from halfcent.audit.recompute.carries import RunningTotals
from halfcent.audit.recompute.recount import FIGURES, Figures, no_figures
from halfcent.audit.snapshot import Snapshot
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.state import stored
from halfcent.state.checkpoints import sums_of
from halfcent.state.stored import Counts, Sums
from halfcent.state.tally import APPLIED, Tally

_COUNTS = 4  # the first FIGURES, which are not amounts


def check_count(snapshot: Snapshot, home: Home, name: str, in_table: int, in_topics: int) -> None:
    if in_table != in_topics:
        snapshot.report.differ(
            "table",
            f"partition {home.number} counts {in_table} {name}, and the topics give {in_topics}",
        )


def check_totals(
    snapshot: Snapshot, home: Home, anchor: Counts, count: int, recounted: Figures
) -> None:
    """The totals must be those at the anchor, and the events since."""
    check_count(snapshot, home, "settled", home.cut.settled, anchor.settled + count)
    totals = _stored(snapshot, home, stored.TOTAL)
    if anchor is home.birth:
        _compare(snapshot, home, "the drift table", totals, recounted)
    elif anchor is not home.cut:
        for key, figures in recounted.items():
            totals[key] = list(map(int.__sub__, totals[key], figures))
        _compare_sums(snapshot, home, _summed(totals), home.sums_at[anchor.commit])


def check_history(snapshot: Snapshot, home: Home) -> None:
    totals = _stored(snapshot, home, stored.TOTAL)
    daily = _stored(snapshot, home, stored.EARLIER, stored.DAY)
    _compare(snapshot, home, "the daily history", daily, totals)
    applied = sum(figures[0] for key, figures in totals.items() if key[0] == APPLIED)
    if applied != home.cut.settled:
        message = (
            f"partition {home.number} counts {home.cut.settled} settled, and tallies {applied}"
        )
        snapshot.report.differ("table", message)


def check_carries(snapshot: Snapshot, home: Home, carries: RunningTotals) -> None:
    """Each is the sum of its events. Where some have expired, all still add up to the totals."""
    sums: Counter[tuple[str, ...]] = Counter()
    for name, has, should in carries.with_stored():
        sums[tuple(name.split("/", 4)[:4])] += has
        if has != should:
            message = f"carry {shown(name, 330)} is {written(has)}, not {written(should)}"
            snapshot.report.differ("table", message)
    if home.is_whole:
        return
    summed = {
        (name, version): policy
        for terms in home.eras.stored
        for name, (version, policy) in terms.versions.items()
        if policy.kind(Carry) and policy.rounding.mode != "exact" and not policy.kind(Euro)
    }
    for key, figures in _stored(snapshot, home, stored.TOTAL).items():
        total = figures[FIGURES.index("unrounded_total")]
        if (policy := summed.get((key[1], key[2]))) is None:
            continue
        # A refund lowers the total, and moves no carry.
        has_refunds = key[0] == APPLIED and policy.kind(Refundable)
        if sums[key] < total if has_refunds else sums[key] != total:
            snapshot.report.differ(
                "table",
                f"the carries of partition {home.number}, {' '.join(key)}, add up to "
                f"{written(sums[key])}, and the drift table has {written(total)}",
            )


def check_charges(snapshot: Snapshot, home: Home, balances: Balances) -> None:
    """A stored charge decides the refunds that are still to come."""
    for name, row, should in balances.with_stored():
        has = balance_of(row)
        figures = {
            field: (getattr(has, field), getattr(should, field))
            for field in ("amount", "settled", "asked")
        }
        for party in has.left | should.left:
            figures[f"left for {shown(party)}"] = has.left.get(party, 0), should.left.get(party, 0)
        for field, (found, wanted) in figures.items():
            if found != wanted:
                message = f"{shown(name, 530)}: {field} is {written(found)}, not {written(wanted)}"
                snapshot.report.differ("table", message)


def _stored(snapshot: Snapshot, home: Home, *kinds: str) -> Figures:
    totals, found = snapshot.totals, no_figures()
    for currency in totals.currencies():
        for kind in kinds:
            days = totals.periods(kind, currency) if kind == stored.DAY else None
            for rest in [currency] if days is None else [f"{day}/{currency}" for day in days]:
                for tally in totals.tallies(kind, rest, home.number):
                    figures = [getattr(tally, name) for name in FIGURES]
                    figures[_COUNTS:] = map(units, map(plain, figures[_COUNTS:]))
                    row = found[*tally.key, currency]
                    row[:] = map(int.__add__, row, figures)
    return found


def _compare(snapshot: Snapshot, home: Home, table: str, found: Figures, wanted: Figures) -> None:
    for key in sorted(found.keys() | wanted.keys()):
        for place, (name, has, should) in enumerate(
            zip(FIGURES, found[key], wanted[key], strict=True)
        ):
            if has != should:
                show = str if place < _COUNTS else written
                snapshot.report.differ(
                    "table",
                    f"{table}, partition {home.number}, {' '.join(key)}: "
                    f"{name} is {show(has)} and should be {show(should)}",
                )


def _summed(figures: Figures) -> list[Sums]:
    tallies = defaultdict(list)
    for (scope, policy, version, currency), row in figures.items():
        count, ties, up, down = row[:_COUNTS]
        amounts = (Decimal(written(amount)) for amount in row[_COUNTS:])
        tallies[currency].append(Tally(scope, policy, version, count, ties, up, down, *amounts))
    return [sums for currency, own in tallies.items() for sums in sums_of(currency, own)]


def _compare_sums(snapshot: Snapshot, home: Home, found: list[Sums], wanted: list[Sums]) -> None:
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
                f"the drift table, partition {home.number}, {' '.join(key)}: less the events "
                f"since a checkpoint, it leaves {'; '.join(gaps) or 'other figures by policy'}",
            )
