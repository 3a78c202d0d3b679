"""A period's totals by account, party, tax or a field of the metadata, or by two of these."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from halfcent.archive.grouping import Grouping, Total, Values
from halfcent.archive.period import ArchivedPeriod, open_period, total_of, value_of
from halfcent.errors import ConfigError
from halfcent.files.seen_ids import temporary_database
from halfcent.money.amounts import EXACT, ZERO, plain, trimmed
from halfcent.policies.calendar import written_day
from halfcent.records.event import SettledEvent, TaxDetail
from halfcent.reports.periods import ACCOUNT, PARTY, TAX, Period, check_dimension
from halfcent.reports.totals import Json
from halfcent.settings.model import Settings

_FIELD_THAT_DIVIDES = {PARTY: "split", TAX: "invoice"}


@contextmanager
def report_by(
    settings: Settings, period: Period, by: Sequence[str], setting: str
) -> Iterator[Json]:
    """Blocks. The report's `by` is an iterator, good until the end. `setting` names `by`.

    If the rows do not add up to the report's totals, `by_problem` says why, and the report is not
    `final` even if the period is `closed`. `by_so_far` says that the archive merely lags in an open
    period, which is no problem while an archiver is at work.
    """
    _check_dimensions(setting, by)
    with temporary_database() as database:
        with open_period(settings, period) as archived:
            breakdown, report = _Breakdown(archived, by, Grouping(database)), archived.report
            for day in period.days:
                breakdown.add_day(day)
            report["by"] = breakdown.rows()
            if problem := archived.problem(breakdown.totals):
                is_followed = archived.is_followed()
                if archived.is_open_and_sound and (is_followed or archived.offsets_behind):
                    report["by_so_far"] = True
                if report["final"]:
                    report["final"], report["closed"] = False, True
                if not is_followed:
                    report["by_problem"] = problem
        yield report


def _check_dimensions(setting: str, by: Sequence[str]) -> None:
    for own in by:
        check_dimension(setting, own)
    if len(by) > 2 or len(set(by)) < len(by):
        raise ConfigError(f"{setting}: give one, or two that differ")
    if {PARTY, TAX} <= set(by):
        raise ConfigError(f"{setting}: a party's part is not divided by tax; leave one of them out")


class _Breakdown:
    """Its keys are a currency and then the values."""

    def __init__(self, archived: ArchivedPeriod, by: Sequence[str], grouping: Grouping) -> None:
        self._archived = archived
        self._by = by
        self._grouping = grouping
        self.totals: defaultdict[str, Total] = defaultdict(Total)
        self._namesakes: defaultdict[str, set[str]] = defaultdict(set)
        """By a tax's label, the longer labels of all the taxes that have it."""

    def add_day(self, day: int) -> None:
        archived, (first, *second) = self._archived, self._by
        if second:
            for event, charge in archived.events(day):
                self.totals[event.settled_currency].add(total_of(event))
                self._grouping.add_all(self._entries_of(event, charge))
            return
        # The database adds up whole events by their own values. Then the others are moved.
        for value, currency, events, *amounts in archived.archive.sums(written_day(day), first):
            total = Total(events, *amounts)
            self.totals[currency].add(total)
            self._grouping.add((currency, value), total)
        if first == ACCOUNT:
            return
        for event, charge in archived.events(day, only=_FIELD_THAT_DIVIDES.get(first, "refund")):
            own = None if first in _FIELD_THAT_DIVIDES else value_of(event, first)
            self._grouping.add((event.settled_currency, own), -total_of(event))
            self._grouping.add_all(self._entries_of(event, charge))

    def rows(self) -> Iterator[Json]:
        for (currency, *values), total in self._grouping.in_order():
            if TAX in self._by and (label := values[at := self._by.index(TAX)]):
                short, _, longer = label.partition("\n")
                values[at] = longer if len(self._namesakes[short]) > 1 else short
            decimals = len(plain(total.settled).partition(".")[2])
            yield {
                **({"values": values} if len(values) > 1 else {"value": values[0]}),
                "currency": currency,
                "count": total.events,
                "settled_total": plain(total.settled),
                "drift": plain(trimmed(total.drift, decimals)),
            }

    def _entries_of(self, event: SettledEvent, charge: bytes) -> Iterator[tuple[Values, Total]]:
        """Its parts or taxes have rows of their own. The rest, with its drift, has no value."""
        values = {
            by: None if by in _FIELD_THAT_DIVIDES else value_of(event, by, charge)
            for by in self._by
        }
        rest, currency = total_of(event), event.settled_currency
        for by, value, own_currency, amount, is_part_of_total in self._parts_of(event):
            yield (own_currency, *(values | {by: value}).values()), Total(1, amount, ZERO)
            rest.events = 0
            rest.settled = (
                EXACT.subtract(rest.settled, amount) if is_part_of_total else rest.settled
            )
        yield (currency, *values.values()), rest

    def _parts_of(self, event: SettledEvent) -> Iterator[tuple[str, str, str, Decimal, bool]]:
        currency = event.settled_currency
        for part in event.split or () if PARTY in self._by else ():
            yield PARTY, part.party, currency, Decimal(part.amount), True
        converted_to = currency if currency != event.currency else None
        for tax in event.invoice.taxes if event.invoice and TAX in self._by else ():
            label, is_paid = self._label(tax, converted_to), not (converted_to or tax.withheld)
            yield TAX, label, event.currency, Decimal(tax.tax), is_paid

    def _label(self, tax: TaxDetail, converted_to: str | None) -> str:
        """A tax that is no part of its currency's total says why, and so has a row of its own."""
        why = " withheld" * tax.withheld
        why += f" before conversion to {converted_to}" if converted_to else ""
        short = (label_of(tax) + why).replace("\n", " ")
        parts = [("name", tax.name), ("category", tax.category)]
        longer = f"{short} ({', '.join(f'{what} {own}' for what, own in parts if own)})"
        self._namesakes[short].add(longer)
        return f"{short}\n{longer}"


def label_of(tax: TaxDetail) -> str:
    rate = "stated" if tax.rate is None else f"{tax.rate}%"
    return " ".join(filter(None, [tax.name, tax.category, rate]))
