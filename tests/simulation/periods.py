"""The oracle's account of what is booked on each day, and of the months that have closed."""

from collections import Counter, defaultdict
from copy import deepcopy
from datetime import date, timedelta
from fractions import Fraction

from halfcent.reports.journal import Accounts
from halfcent.reports.periods import parse_period, period_report
from halfcent.state.stored import DAY, MONTH
from tests.simulation.violation import Violation, require_equal
from tests.support import model_calendar as calendar
from tests.support.journal import journal_csv

_DAYS_SURELY_KEPT = 398


class Periods:
    def __init__(self):
        self.first_open = defaultdict(lambda: calendar.NEVER_CLOSED)
        """By partition."""
        self._booked = defaultdict(Counter)  # by day and currency
        self._final = {}  # by month: its report and its journal, when it was first final
        self._final_before = calendar.EPOCH

    def handed_to(self, sources):
        """`sources` gives the old partition of each new one."""
        new = deepcopy(self)
        new.first_open |= {number: self.first_open[old] for number, old in sources.items()}
        return new

    def close(self, number, config, now_ms):
        first = calendar.first_open_month(config.time_zone, config.close_after_days, now_ms)
        self.first_open[number] = max(first, self.first_open[number])

    def book(self, day, currency, settled):
        self._booked[day, currency].update(count=1, total=settled)

    def note_final(self, totals):
        """Keep the reports that a commit has made final. Gives how many have any event."""
        before, self._final_before = self._final_before, _date(totals.first_open_day())
        if self._final_before < before:
            raise Violation("reopened", f"the month before {before} was final, and no longer is")
        if self._final_before == before:
            return 0
        months = {_month(day) for day, _ in self._booked if before <= day < self._final_before}
        for month in sorted({*months, _month(self._final_before - timedelta(1))}):
            self._final[month] = _papers(totals, month)
            require_equal("wrong", f"whether {month} is final", self._final[month]["final"], True)
        return len(months)

    def check_closed(self, totals, number):
        found = _date(totals.progress[number].first_open_day)
        wanted = max(self.first_open[number], calendar.EPOCH)
        kind = "reopened" if found < wanted else "wrong"
        require_equal(kind, f"the first open day of partition {number}", found, wanted)

    def check_tables(self, totals, now_ms):
        for month, papers in self._final.items():
            require_equal("reopened", f"the final {month}", _papers(totals, month), papers)
        kept_from = calendar.day_of("UTC", now_ms) - timedelta(_DAYS_SURELY_KEPT)

        def name_of(day, currency):
            return f"{day if day >= kept_from else _month(day)} {currency}"

        found, wanted = defaultdict(Counter), defaultdict(Counter)
        for key, figures in self._booked.items():
            wanted[name_of(*key)].update(figures)
        for currency in totals.currencies():
            rows = [(DAY, n, _date(n)) for n in totals.periods(DAY, currency)] + [
                (MONTH, n, date(1970 + n // 12, n % 12 + 1, 1))
                for n in totals.periods(MONTH, currency)
            ]
            for kind, number, day in rows:
                for tally in totals.tallies(kind, f"{number}/{currency}"):
                    if tally.scope == "applied":
                        total = Fraction(tally.settled_total)
                        found[name_of(day, currency)].update(count=tally.count, total=total)
        require_equal("table", "the days", dict(found), dict(wanted))


def _papers(totals, month):
    period = parse_period("period", month)
    return period_report(totals, period) | {"journal": journal_csv(totals, period, Accounts())}


def _date(number):
    return calendar.EPOCH + timedelta(number)


def _month(day):
    return day.isoformat()[:7]
