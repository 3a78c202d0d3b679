"""The journal where it needs single events: with taxes, with parties, or by a field."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from itertools import groupby

from halfcent.archive.breakdown import label_of
from halfcent.archive.grouping import Grouping, Total, Values
from halfcent.archive.period import open_period, total_of, value_of
from halfcent.errors import ConfigError, HalfcentError
from halfcent.files.seen_ids import temporary_database
from halfcent.money.amounts import EXACT, ZERO, unit_at
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.records.event import SettledEvent, TaxDetail
from halfcent.reports.journal import Accounts, Entry, Posting, month_postings, postings
from halfcent.reports.periods import ACCOUNT, Period, check_dimension
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings

_WHOLE, _PARTY, _TAX = "", "party", "tax"


@contextmanager
def journal_of(
    settings: Settings,
    totals: Totals,
    period: Period,
    by: str | None,
    others: Mapping[str, Totals],
) -> Iterator[Iterator[Posting]]:
    """Blocks. The postings are good until the end. It refuses an archive that is not complete.

    Of an open period that an archiver is following, it covers what is archived so far.
    """
    accounts = settings.accounts
    if not (by or accounts.tax or accounts.parties):
        yield iter(list(postings(totals, period, accounts, others)))
        return
    if by:
        check_dimension("by", by, (ACCOUNT,))
    if settings.archive_url is None:
        raise ConfigError(
            "archive_url: a journal with taxes, parties or groups is made from the archive; set "
            "it, as to sqlite:///halfcent.db, and run `halfcent archive`"
        )
    with temporary_database() as database:
        grouping, months = Grouping(database), {month.name: month for month in period.months()}
        whole: defaultdict[str, Total] = defaultdict(Total)
        drifts: defaultdict[tuple[str, str], Decimal] = defaultdict(Decimal)
        with open_period(settings, period) as archived:
            for day in period.days:
                month = next(own for own in months.values() if day in own.days)
                for event, charge in archived.events(day):
                    total, currency = total_of(event), event.settled_currency
                    whole[currency].add(total)
                    if accounts.parties and event.split:
                        total.drift = ZERO  # its parts include it
                    drifts[month.name, currency] = EXACT.add(
                        drifts[month.name, currency], total.drift
                    )
                    entry = month.name, currency, value_of(event, by, charge) if by else None
                    grouping.add((*entry, _WHOLE, "", ""), total)
                    for kind, name, account, amount in _lines_of(event, accounts):
                        grouping.add((*entry, kind, name, account), Total(0, amount, ZERO))
            if (problem := archived.problem(whole)) and not archived.is_followed():
                raise HalfcentError(f"{problem}.")
        yield (
            posting
            for (name, currency), rows in groupby(grouping.in_order(), lambda row: row[0][:2])
            for posting in month_postings(
                archived.totals,
                months[name or ""],
                currency or "",
                drifts[name or "", currency or ""],
                _entries(rows),
                accounts,
                others,
            )
        )


def _entries(rows: Iterator[tuple[Values, Total]]) -> Iterator[Entry]:
    for group, own in groupby(rows, lambda row: row[0][2]):
        entry = Entry(group, 0, ZERO, ZERO, [])
        for (*_, kind, name, account), total in own:
            if kind == _WHOLE:
                entry = Entry(group, total.events, total.settled, total.drift, entry.credits)
            else:
                entry.credits.append(
                    (
                        account or "",
                        total.settled,
                        "other parties" if name == "*" else f"{kind} {name}",
                    )
                )
        yield entry


def _lines_of(event: SettledEvent, accounts: Accounts) -> Iterator[tuple[str, str, str, Decimal]]:
    """Give what is taken out of its revenue: the kind, the name, the account and the amount."""
    if accounts.parties and event.split:
        for part in event.split:
            name, account = accounts.of_party(part.party)
            yield _PARTY, name, account, Decimal(part.amount)
    elif accounts.tax and event.invoice:
        for tax, amount in _paid_taxes(event):
            label = label_of(tax)
            if amount:
                yield _TAX, label, accounts.of_tax(label, tax.name), amount


def _paid_taxes(event: SettledEvent) -> Iterator[tuple[TaxDetail, Decimal]]:
    """They are in the settled currency. Releases before 0.4 did not convert them."""
    if (invoice := event.invoice) is None:
        return
    for tax in (invoice.converted or invoice).taxes:
        amount = Decimal(tax.tax)
        if event.conversion and not invoice.converted and Decimal(event.amount):
            value = EXACT.multiply(amount, Decimal(event.conversion.unrounded))
            unit = unit_at(len(event.settled_amount.partition(".")[2]))
            value = EXACT.minus(value) if event.amount.startswith("-") else value
            size = Decimal(event.amount).copy_abs()
            (amount,) = round_all([value], unit, Mode.HALF_AWAY_FROM_ZERO, size)
        if not tax.withheld:
            yield tax, amount
