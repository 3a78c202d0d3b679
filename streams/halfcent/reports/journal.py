"""A period's ledger entries: what was settled, split into exact revenue and rounding."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal, localcontext
from itertools import product
from typing import NamedTuple

from msgspec import Struct

from halfcent.errors import ConfigError, shown
from halfcent.money.amounts import EXACT, ZERO, plain, trimmed, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.policies.calendar import MINUTE_MS, MINUTES_IN_DAY, written_day
from halfcent.reports.history import as_text, as_value
from halfcent.reports.periods import Period, check_is_whole, describe_share, is_final, other_shares
from halfcent.reports.totals import Totals
from halfcent.state.stored import TOTAL
from halfcent.state.tally import APPLIED, Tally

_REST = "*"
_NO_END = 10**7  # a day that never comes
_EARLIEST_ZONE_MINUTES = 14 * 60  # ahead of UTC


class Accounts(Struct, frozen=True, kw_only=True):
    """The names of the ledger's accounts."""

    receivable: str = "assets:receivable"
    revenue: str = "income:revenue"
    rounding_gain: str = "income:rounding"
    rounding_loss: str = "expenses:rounding"
    # Each is one account, or a table by name, with "*" for the rest.
    tax: str | dict[str, str] | None = None
    parties: str | dict[str, str] | None = None

    def of_tax(self, label: str, name: str | None) -> str:
        return _look_up("tax", self.tax, label, *filter(None, [name]))[1]

    def of_party(self, party: str) -> tuple[str, str]:
        """Also gives the name under which the table has it, so the rest share one line."""
        return _look_up("parties", self.parties, party)


class Entry(NamedTuple):
    """What one group of events settled in one month and currency."""

    group: str | None
    events: int
    settled: Decimal
    drift: Decimal
    credits: list[tuple[str, Decimal, str]]
    """What is taken out of revenue: each with its account, its amount and its memo."""


class Posting(NamedTuple):
    day: int
    account: str
    debit: Decimal
    """A credit is negative."""
    currency: str
    memo: str
    group: str | None = None


def postings(
    totals: Totals, period: Period, accounts: Accounts, others: Mapping[str, Totals] = {}
) -> Iterator[Posting]:
    """Give one balanced entry for each month and currency, from the drift tables alone."""
    check_is_whole(totals, period)
    for month, currency in product(period.months(), totals.currencies()):
        own = _applied(totals.booked(currency, month.days))
        entry = Entry(None, own.count, own.settled_total, own.drift, [])
        yield from month_postings(totals, month, currency, own.drift, [entry], accounts, others)


def month_postings(
    totals: Totals,
    month: Period,
    currency: str,
    whole_drift: Decimal,
    entries: Iterable[Entry],
    accounts: Accounts,
    others: Mapping[str, Totals],
) -> Iterator[Posting]:
    """`whole_drift` is that of all the entries. The memo names what `others` have booked.

    The drift that is booked is the change in the currency's rounded cumulative drift. So the
    entries of all groups and months add up to the rounded total, and no fraction is lost.
    """
    at_start, at_end = (
        _decimals_before(totals, day).get(currency) for day in (month.days.start, month.days.stop)
    )
    title = f"halfcent {month.name}{'' if is_final(totals, month) else ' (not final)'}"
    for share in other_shares(others, month).get("other_apps", ()):
        title += f" ({describe_share(share)})"
    since = _applied(totals.booked(currency, range(month.days.start, _NO_END)))
    cumulative = EXACT.subtract(_applied(totals.tallies(TOTAL, currency)).drift, since.drift)
    booked = _rounded(cumulative, at_start)
    # All groups use one account, so that each account's lines add up to those of the whole.
    is_gain = _rounded(EXACT.add(cumulative, whole_drift), at_end) > booked
    rounding = accounts.rounding_gain if is_gain else accounts.rounding_loss
    for entry in entries:
        with localcontext(EXACT):
            cumulative += entry.drift
            drift = _rounded(cumulative, at_end) - booked
            booked += drift
            taken_out = [(account, -amount, memo) for account, amount, memo in entry.credits]
            revenue = drift - entry.settled - sum((debit for _, debit, _ in taken_out), ZERO)
            lines = [
                (accounts.receivable, entry.settled, f"{entry.events} settled"),
                (accounts.revenue, revenue, "exact amounts"),
                *taken_out,
                (rounding, -drift, "rounding drift"),
            ]
        for account, debit, memo in lines:
            if debit:
                yield Posting(
                    month.days[-1], account, debit, currency, f"{title}: {memo}", entry.group
                )


def journal_rows(entries: Iterable[Posting], has_groups: bool = False) -> Iterator[Sequence[str]]:
    """Give the rows of its CSV, the header first."""
    yield "date", "account", "debit", "credit", "currency", "memo", *["group"] * has_groups
    for day, account, debit, currency, memo, group in entries:
        size = plain(debit.copy_abs())
        sides = (size, "") if debit > 0 else ("", size)
        yield (
            written_day(day),
            as_text(account),
            *sides,
            currency,
            memo,
            *[as_value(group)] * has_groups,
        )


def _look_up(setting: str, accounts: str | dict[str, str] | None, *names: str) -> tuple[str, str]:
    table = accounts if isinstance(accounts, dict) else {_REST: accounts or ""}
    for name in (*names, _REST):
        if name in table:
            return name, table[name]
    raise ConfigError(
        f'accounts.{setting}: it has no account for {shown(names[0])}; add that, or "*"'
    )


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
