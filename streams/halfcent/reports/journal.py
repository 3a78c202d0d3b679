"""A period's ledger entries: what was settled, split into exact revenue and rounding."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from halfcent.money.amounts import EXACT, plain, trimmed, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.policies.calendar import MINUTE_MS, MINUTES_IN_DAY, written_day
from halfcent.reports.history import as_text, csv_text
from halfcent.reports.periods import Period, check_is_whole, describe_share, is_final, other_shares
from halfcent.reports.totals import Totals
from halfcent.state.stored import TOTAL
from halfcent.state.tally import APPLIED, Tally

_NO_END = 10**7  # a day that never comes
_EARLIEST_ZONE_MINUTES = 14 * 60  # ahead of UTC


class Accounts(Struct, frozen=True, kw_only=True):
    """The names of the ledger's accounts."""

    receivable: str = "assets:receivable"
    revenue: str = "income:revenue"
    rounding_gain: str = "income:rounding"
    rounding_loss: str = "expenses:rounding"


class Posting(NamedTuple):
    day: int
    account: str
    debit: Decimal
    """A credit is negative."""
    currency: str
    memo: str


def postings(
    totals: Totals, period: Period, accounts: Accounts, others: Mapping[str, Totals] = {}
) -> Iterator[Posting]:
    """Give one balanced entry for each currency, and in a year for each month.

    The drift that is booked is the change in the currency's rounded cumulative drift. So the
    entries of all months add up to the rounded total, and no fraction is lost between them.
    The memo names what `others` have booked in the same month.
    """
    check_is_whole(totals, period)
    for part in period.months():
        at_start, at_end = (_decimals_before(totals, d) for d in (part.days.start, part.days.stop))
        title = f"halfcent {part.name}{'' if is_final(totals, part) else ' (not final)'}"
        for share in other_shares(others, part).get("other_apps", ()):
            title += f" ({describe_share(share)})"
        for currency in totals.currencies():
            within = _applied(totals.booked(currency, part.days))
            since = _applied(totals.booked(currency, range(part.days.start, _NO_END)))
            before = EXACT.subtract(_applied(totals.tallies(TOTAL, currency)).drift, since.drift)
            drift = EXACT.subtract(
                _rounded(EXACT.add(before, within.drift), at_end.get(currency)),
                _rounded(before, at_start.get(currency)),
            )
            rounding = accounts.rounding_gain if drift > 0 else accounts.rounding_loss
            for account, debit, what in (
                (accounts.receivable, within.settled_total, f"{within.count} settled"),
                (accounts.revenue, EXACT.subtract(drift, within.settled_total), "exact amounts"),
                (rounding, EXACT.minus(drift), "rounding drift"),
            ):
                if debit:
                    yield Posting(part.days[-1], account, debit, currency, f"{title}: {what}")


def journal_csv(
    totals: Totals, period: Period, accounts: Accounts, others: Mapping[str, Totals] = {}
) -> str:
    rows = []
    for day, account, debit, currency, memo in postings(totals, period, accounts, others):
        size = plain(debit.copy_abs())
        sides = (size, "") if debit > 0 else ("", size)
        rows.append((written_day(day), as_text(account), *sides, currency, memo))
    return csv_text(("date", "account", "debit", "credit", "currency", "memo"), rows)


def _decimals_before(totals: Totals, day: int) -> dict[str, int | None]:
    """No zone has begun the day by then, so later settings cannot change a closed month."""
    return totals.decimals_at((day * MINUTES_IN_DAY - _EARLIEST_ZONE_MINUTES) * MINUTE_MS)


def _rounded(drift: Decimal, decimals: int | None) -> Decimal:
    if decimals is None:
        return trimmed(drift)  # its zeros would tell of later amounts
    return round_all([drift], unit_at(decimals), Mode.HALF_AWAY_FROM_ZERO)[0]


def _applied(tallies: Iterable[Tally]) -> Tally:
    total = Tally(APPLIED, "", "")
    for tally in tallies:
        if tally.scope == APPLIED:
            total.add(tally)
    return total
