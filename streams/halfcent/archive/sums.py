"""The sums that breakdowns are made of, and those that the archiver keeps ready."""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from typing import NamedTuple

import msgspec

from halfcent.archive.rows import SettledRow
from halfcent.columns import pick, positions_by_value
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.records.json_paths import found_at
from halfcent.reports.periods import ACCOUNT, metadata_path

WHOLE_DAY = ""
"""This dimension is always kept. It tells whether another's sums count every event."""

# PostgreSQL refuses a longer key. A day with such a value is then added up from its events.
_KEY_LENGTH_MAX = 500


class Sum(NamedTuple):
    value: str | None
    currency: str
    events: int
    settled_total: Decimal
    drift: Decimal


class SumRow(NamedTuple):
    app_id: str
    booked_on: str
    dimension: str
    value: str
    """As JSON. It is `null` for the events that have no value."""
    settled_currency: str
    events: int
    settled_total: str
    drift: str


def sum_rows(rows: Sequence[SettledRow], dimensions: Sequence[str]) -> list[SumRow]:
    """They are sorted, so that two archivers take their locks in the same order."""
    found = []
    with localcontext(EXACT):
        amounts = [Decimal(row.settled_amount) for row in rows]
        drifts = [Decimal(row.drift) for row in rows]
        books = [(row.app_id, row.booked_on, row.settled_currency) for row in rows]
        for by in {WHOLE_DAY, *dimensions}:
            keys = list(zip(books, _values(rows, by), strict=True))
            for ((app_id, day, currency), value), group in positions_by_value(keys).items():
                written = value.decode()
                total, drift = (plain(sum(pick(of, group), ZERO)) for of in (amounts, drifts))
                found.append(SumRow(app_id, day, by, written, currency, len(group), total, drift))
    return sorted(row for row in found if len(row.dimension + row.value) <= _KEY_LENGTH_MAX)


def _values(rows: Sequence[SettledRow], by: str) -> list[bytes]:
    if path := metadata_path(by):
        return found_at([(row.metadata or "null").encode() for row in rows], path)
    if by == ACCOUNT:
        return [msgspec.json.encode(row.account) for row in rows]
    return [b"null"] * len(rows)
