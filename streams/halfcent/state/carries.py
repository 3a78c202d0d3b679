"""The unrounded running totals of the policies that carry."""

from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from itertools import filterfalse

from halfcent.money.amounts import EXACT, ZERO
from halfcent.state.rows import Rows


def read_carry_row(row: bytes) -> tuple[Decimal, int]:
    """Give the total, and the number of the commit that wrote it."""
    total, commit = row.split()
    return Decimal(total.decode()), int(commit)


class Carries:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._changed: dict[str, Decimal] = {}

    def advance(
        self, names: Iterable[str], amounts: Sequence[Decimal]
    ) -> tuple[list[Decimal], list[Decimal]]:
        """Add each amount to the total of its name. Gives the totals before and after each."""
        changed, names = self._changed, list(names)
        unread = list(dict.fromkeys(filterfalse(changed.__contains__, names)))
        for name, row in zip(unread, self._rows.get_many(unread), strict=True):
            changed[name] = ZERO if row is None else Decimal(row[: row.index(b" ")].decode())
        before, after = [], []
        with localcontext(EXACT):
            for name, amount in zip(names, amounts, strict=True):
                before.append(total := changed[name])
                changed[name] = total = total + amount
                after.append(total)
        return before, after

    def total(self, name: str) -> Decimal:
        if (total := self._changed.get(name)) is None:
            total = read_carry_row(self._rows.get(name) or b"0 0")[0]
        return total

    def write(self, commit: int) -> None:
        for name, total in self._changed.items():
            self._rows.set(name, f"{total!s} {commit}".encode())
        self._changed = {}


class UnchangingCarries:
    """A view in which each `advance` tells its result and is then undone."""

    def __init__(self, carries: Carries) -> None:
        self.total = carries.total

    def advance(
        self, names: Iterable[str], amounts: Sequence[Decimal]
    ) -> tuple[list[Decimal], list[Decimal]]:
        before = list(map(self.total, names))
        return before, list(map(EXACT.add, before, amounts))
