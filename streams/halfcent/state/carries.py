"""The unrounded running totals of the policies that carry."""

from collections.abc import Sequence
from decimal import Decimal, localcontext

from halfcent.money.amounts import EXACT, ZERO
from halfcent.policies.plan import Plan, Rounded
from halfcent.state.rows import Rows


def carry_row_name(scope: str, policy: str, version: str, currency: str, account: str) -> str:
    return f"{scope}/{policy}/{version}/{currency}/{account}"


def read_carry_row(row: bytes) -> tuple[Decimal, int]:
    """Give the total, and the number of the commit that wrote it."""
    total, commit = row.split()
    return Decimal(total.decode()), int(commit)


class Carries:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._changed: dict[str, Decimal] = {}

    def round(
        self, scope: str, plan: Plan, amounts: Sequence[Decimal], accounts: Sequence[str | None]
    ) -> Rounded:
        prefix = carry_row_name(scope, plan.name, plan.version, plan.currency, "")
        changed = self._changed
        before, after = [], []
        with localcontext(EXACT):
            for amount, account in zip(amounts, accounts, strict=True):
                name = f"{prefix}{account}"
                total = changed.get(name)
                if total is None:
                    row = self._rows.get(name)
                    total = ZERO if row is None else read_carry_row(row)[0]
                before.append(total)
                changed[name] = total = total + amount
                after.append(total)
        return plan.round_carried(amounts, before, after)

    def write(self, commit: int) -> None:
        for name, total in self._changed.items():
            self._rows.set(name, f"{total} {commit}".encode())
        self._changed = {}
