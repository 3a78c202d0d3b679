"""Adding settled events to the drift tables, under their own policies and the compared ones."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

from halfcent.policies.plan import COMPARED, Plan, Stores
from halfcent.policies.rulebook import Rulebook
from halfcent.settlement.comparison import compare
from halfcent.settlement.groups import Group, Tallies, joined, tally_by_booking
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.drift import Drift
from halfcent.state.tally import APPLIED


class Tallier:
    def __init__(
        self, rulebook: Rulebook, carries: Carries, charges: Charges, drift: Drift
    ) -> None:
        self._rulebook = rulebook
        self._stores = Stores(COMPARED, carries, charges, is_applied=False)
        self._drift = drift

    def tally(self, groups: Iterable[Group]) -> None:
        """Their indexes give the order of the events, which a compared carry follows."""
        by_plan: defaultdict[Plan, list[Group]] = defaultdict(list)
        for group in groups:
            by_plan[group.plan].append(group)
        by_currency: defaultdict[str, list[tuple[Group, Tallies]]] = defaultdict(list)
        for plan, alike in by_plan.items():
            group = joined(alike)
            rounded = group.rounded
            tallies = tally_by_booking(
                APPLIED, plan, rounded, rounded.settled, group.bookings, group.charged
            )
            self._book(plan, tallies)
            by_currency[plan.currency].append((group, tallies))
        for currency, applied in by_currency.items():
            transactions = chain.from_iterable(group.transactions for group, _ in applied)
            for plan in self._rulebook.compared_plans(currency, transactions):
                self._book(plan, compare(plan, applied, self._stores))

    def _book(self, plan: Plan, tallies: Tallies) -> None:
        for booking, tally in tallies.items():
            self._drift.add(booking, plan.step.currency, tally)
