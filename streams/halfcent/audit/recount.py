"""Recomputing one partition's settled events, and its tables from those."""

from collections import Counter, defaultdict

from msgspec import Raw

from halfcent.audit.arithmetic import Calculator, NotApplicableError, Result, units, written
from halfcent.audit.era import Era, Eras
from halfcent.audit.report import Report
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.carry import carry_name
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction
from halfcent.reports.totals import Totals
from halfcent.state import stored
from halfcent.state.tally import APPLIED, COMPARED, Tally

_SUM_NAMES = ("count", "ties", "rounded_up", "rounded_down", "unrounded_total", "settled_total")

Sums = defaultdict[tuple[str, str, str, str], list[int]]
"""The figures in _SUM_NAMES, by scope, policy, version and currency."""


class Recount:
    """`is_whole` says that no settled event has expired. If one has, sums cannot be known."""

    def __init__(self, partition: int, eras: Eras, is_whole: bool, report: Report) -> None:
        self.partition = partition
        self.eras = eras
        self.is_whole = is_whole
        self._report = report
        self.settled = 0
        self.duplicates = 0
        self.rejected: Counter[str] = Counter()
        self.carries: dict[str, int] = {}
        self._sums: Sums = _new_sums()
        self._identities: dict[tuple[str | None, str], tuple[int, int]] = {}
        self._contents: set[tuple[str | None, str, int, str]] = set()

    def has_settled(self, transaction: Transaction) -> bool:
        content = transaction.account, transaction.id, units(transaction.amount)
        return (*content, transaction.currency) in self._contents

    def add(self, event: SettledEvent, at_ms: int, era: Era, cause: Transaction | None) -> None:
        """Check an event against the transaction that caused it, or by itself if that expired."""
        if cause is None:
            cause = Transaction(
                event.id, event.amount, event.currency, event.account, event.policy, event.metadata
            )
        amount = units(cause.amount)
        self._note_identity(cause, amount, at_ms, event.source)
        self.settled += 1
        policy = era.policy_for(cause)
        applied = self._tally(APPLIED, era, policy, cause, amount)
        for compared in era.stored.terms.compare:
            self._tally(COMPARED, era, compared, cause, amount)
        if applied is None:
            message = f"policy {shown(policy)} cannot settle it"
            self._report.differ("wrong", message, cause.id, event.source)
            return
        calculator, result = applied
        found_and_wanted: dict[str, tuple[object, object]] = {
            "id": (event.id, cause.id),
            "account": (event.account, cause.account),
            "amount": (event.amount, cause.amount),
            "currency": (event.currency, cause.currency),
            "metadata": (event.metadata, cause.metadata),
            "policy": (event.policy, policy),
            "policy_version": (event.policy_version, era.stored.versions[policy][0]),
            "settled_currency": (event.settled_currency, calculator.currency),
        }
        if self.is_whole or not calculator.carries:
            found_and_wanted |= _amounts_found_and_wanted(event, calculator, result)
        wrong = [
            f"{name} is {_shown(found)} and should be {_shown(wanted)}"
            for name, (found, wanted) in found_and_wanted.items()
            if found != wanted
        ]
        if wrong:
            self._report.differ("wrong", "; ".join(wrong), cause.id, event.source)

    def check_totals(self, totals: Totals) -> None:
        self.check_count("settled", totals.progress[self.partition].settled, self.settled)
        found = _new_sums()
        for currency in totals.currencies():
            _add_tallies(found, totals.tallies(stored.TOTAL, currency, self.partition), currency)
        self._compare("the drift table", found, self._sums)
        daily = _new_sums()
        for currency in totals.currencies():
            _add_tallies(daily, totals.tallies(stored.EARLIER, currency, self.partition), currency)
            for day in totals.periods(stored.DAY, currency):
                tallies = totals.tallies(stored.DAY, f"{day}/{currency}", self.partition)
                _add_tallies(daily, tallies, currency)
        self._compare("the daily history", daily, found)

    def check_count(self, name: str, in_table: int, in_topics: int) -> None:
        if in_table != in_topics:
            self._report.differ(
                "table",
                f"partition {self.partition} counts {in_table} {name}, "
                f"and the topics give {in_topics}",
            )

    def _note_identity(self, cause: Transaction, amount: int, at_ms: int, source: str) -> None:
        earlier = self._identities.get((cause.account, cause.id))
        if (
            earlier is not None
            and self.settled - earlier[0] <= self.eras.window_ids_min
            and at_ms - earlier[1] < self.eras.window_ms_min
        ):
            message = "its account and id were already settled, within the duplicate window"
            self._report.differ("doubled", message, cause.id, source)
        self._identities[cause.account, cause.id] = self.settled, at_ms
        self._contents.add((cause.account, cause.id, amount, cause.currency))

    def _tally(
        self, scope: str, era: Era, policy: str, cause: Transaction, amount: int
    ) -> tuple[Calculator, Result] | None:
        calculator = era.calculator(policy, cause.currency)
        if calculator is None or (calculator.policy.carry and cause.account is None):
            return None
        version, before = era.stored.versions[policy][0], 0
        if calculator.carries:
            name = carry_name(scope, policy, version, cause.currency, cause.account or "")
            before = self.carries.get(name, 0)
            self.carries[name] = before + amount
        try:
            result = calculator.settle(amount, before)
        except NotApplicableError:
            return None
        unrounded, settled, is_tie = result
        sums = self._sums[scope, policy, version, calculator.currency]
        figures = 1, is_tie, settled > unrounded, settled < unrounded, unrounded, settled
        sums[:] = map(int.__add__, sums, figures)
        return calculator, result

    def _compare(self, table: str, found: Sums, wanted: Sums) -> None:
        for key in sorted(found.keys() | wanted.keys()):
            for name, has, should in zip(_SUM_NAMES, found[key], wanted[key], strict=True):
                if has != should:
                    show = written if name.endswith("total") else str
                    self._report.differ(
                        "table",
                        f"{table}, partition {self.partition}, {' '.join(key)}: "
                        f"{name} is {show(has)} and should be {show(should)}",
                    )


def _amounts_found_and_wanted(
    event: SettledEvent, calculator: Calculator, result: Result
) -> dict[str, tuple[object, object]]:
    unrounded = event.conversion and _trimmed(event.conversion.unrounded)
    return {
        "settled_amount": (event.settled_amount, written(result.settled, calculator.decimals)),
        "settled_minor_units": (event.settled_minor_units, calculator.minor_units(result.settled)),
        "drift": (_trimmed(event.drift), written(result.settled - result.unrounded)),
        "unrounded": (unrounded, written(result.unrounded) if calculator.converts else None),
    }


def _trimmed(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _shown(value: object) -> str:
    return shown(bytes(value).decode(errors="replace") if isinstance(value, Raw) else str(value))


def _new_sums() -> Sums:
    return defaultdict(lambda: [0] * len(_SUM_NAMES))


def _add_tallies(sums: Sums, tallies: list[Tally], currency: str) -> None:
    for tally in tallies:
        counts = tally.count, tally.ties, tally.rounded_up, tally.rounded_down
        totals = units(plain(tally.unrounded_total)), units(plain(tally.settled_total))
        row = sums[*tally.key, currency]
        row[:] = map(int.__add__, row, counts + totals)
