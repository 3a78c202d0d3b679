"""A partition's running totals and charges, as they are stored and as the audit finds them."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress

import msgspec
from msgspec import Raw, Struct

from halfcent.audit.arithmetic import shares_of, units, units_of
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.recompute.invoiced import (
    Bounds,
    Invoiced,
    bounded_figures,
    bounds_of,
    invoiced_of,
)
from halfcent.money.amounts import plain
from halfcent.policies.kinds.carry import is_excess
from halfcent.policies.kinds.refund.charge import Charge, shadow_metadata
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.transaction import NULL
from halfcent.state.charges import charge_name, read_charge
from halfcent.state.window import identity_hash

_CACHED_MAX = 50_000
_BEGIN = """
INSERT INTO carries SELECT partition, name, stored, '0', '0' FROM carry_rows WHERE partition = ?
"""
_SAVE = """
INSERT INTO carries VALUES (?, ?, '0', '0', ?) ON CONFLICT DO UPDATE SET running = excluded.running
"""
_FIND_STARTS = """
UPDATE carries SET start = minus(stored, running) WHERE partition = ? AND is_excess(name) = ?
"""
_REFUNDS = """
SELECT value FROM refunds JOIN events USING (seq) JOIN bodies USING (seq)
WHERE charge = ? AND standing = 0 ORDER BY clock, turn
"""


class RunningTotals:
    def __init__(self, database: sqlite3.Connection, partition: int) -> None:
        self._database = database
        self._home = partition
        self._cached: dict[str, int] = {}
        database.execute(_BEGIN, [partition])
        database.create_function("minus", 2, lambda a, b: str(int(a) - int(b)))
        database.create_function("is_excess", 1, is_excess)

    def has_any(self, of_excesses: bool) -> bool:
        query = "SELECT 1 FROM carries WHERE partition = ? AND is_excess(name) = ? LIMIT 1"
        return bool(self._database.execute(query, [self._home, of_excesses]).fetchone())

    def advance(self, name: str, amount: int) -> int:
        """Add to a total, and give what it was before."""
        before = self._cached.get(name)
        if before is None:
            if len(self._cached) >= _CACHED_MAX:
                self._save()
            query = "SELECT running FROM carries WHERE partition = ? AND name = ?"
            row = self._database.execute(query, [self._home, name]).fetchone()
            before = int(row[0]) if row else 0
        self._cached[name] = before + amount
        return before

    def rewind(self, of_excesses: bool) -> None:
        """Begin all again. Those of one sort now begin at what is stored, less what was added."""
        self._save()
        self._database.execute(_FIND_STARTS, [self._home, of_excesses])
        update = "UPDATE carries SET running = start WHERE partition = ?"
        self._database.execute(update, [self._home])

    def with_stored(self) -> Iterator[tuple[str, int, int]]:
        """Give each name, its stored total, and the audit's."""
        self._save()
        query = "SELECT name, stored, running FROM carries WHERE partition = ?"
        for name, stored, running in self._database.execute(query, [self._home]):
            yield name, int(stored), int(running)

    def _save(self) -> None:
        rows = ((self._home, name, str(total)) for name, total in self._cached.items())
        self._database.executemany(_SAVE, rows)
        self._cached.clear()


class Balance(Struct):
    """A charge, and what has been asked back. Amounts are as `units` counts them."""

    terms_number: int
    policy: str
    currency: str
    rate: tuple[str, str] | None
    amount: int
    settled: int
    left: dict[str, int]
    """By party, if it was split."""
    totals: dict[str, int]
    """What each party had, less what it gave back under release 0.2."""
    asked: int = 0
    refunded: int | None = 0
    """None until the first audited refund of a charge from before the audited events."""
    invoice: Invoiced | None = None
    bounds: Bounds | None = None
    """These take the place of `invoice` once an input is lacking. `asked` then stands still."""
    asked_as_of: str | None = None
    """With `bounds`, the source of the credit after which `asked` is right."""
    shares: dict[str, tuple[int, int]] | None = None
    """Each party's exact share, and what is left of it, if those are kept and are known."""
    difference: int = 0
    """Of a shadow charge: how much more the customer paid. `settled` and `left` include it."""
    voided_refunds: int = 0
    is_voided: bool = False
    is_shadow: bool = False
    metadata: Raw = NULL
    """Of a shadow charge, whose refunds take the fields that they lack from it."""

    def follow_old_system(self, event: SettledEvent, direction: int = 1) -> None:
        """What a shadow refund really paid back counts. A `direction` of -1 undoes that."""
        unit = units("1") // 10 ** len(event.settled_amount.partition(".")[2])
        paid = units(event.charged or "0")
        if not (event.shadow and event.charged) or paid % unit:
            return
        if paid >= 0 if event.void_of else paid <= 0:
            more = direction * (units(event.settled_amount) - paid)
            self.settled, self.difference = self.settled - more, self.difference - more
            is_short = abs(paid) < abs(units(event.settled_amount))  # only then do parties share it
            parts = {part.party: abs(units(part.amount)) for part in event.split or () if is_short}
            weights = [part or int(not any(parts.values())) for part in parts.values()]
            for party, share in zip(
                parts, shares_of(more, weights, unit) if parts else (), strict=True
            ):
                self.left = self.left | {party: self.left.get(party, 0) - share}
                self.totals = self.totals | {party: self.totals.get(party, 0) - share}


class Taken(Struct):
    """What one refund took from its charge, which its void gives back."""

    asked: int = 0
    figures: dict[int, int] | None = None
    """Of an invoice, by position, if they are known."""
    lines: dict[int, tuple[int, int]] = {}


_decode_balance = msgspec.json.Decoder(Balance).decode


class Balances:
    def __init__(self, database: sqlite3.Connection, partition: AuditedPartition) -> None:
        self._execute = database.execute
        self.partition = partition

    def get(self, account: str | None, identifier: str) -> Balance | None:
        query = "SELECT value FROM balances WHERE partition = ? AND name = ?"
        row = self._execute(
            query, [self.partition.number, charge_name(account, identifier)]
        ).fetchone()
        if row:
            return _decode_balance(row[0])
        return None if self.partition.is_whole else self._rewound(account, identifier)

    def put(self, account: str | None, identifier: str, balance: Balance) -> None:
        row = self.partition.number, charge_name(account, identifier), msgspec.json.encode(balance)
        self._execute("REPLACE INTO balances VALUES (?, ?, ?)", row)

    def note_taken(self, account: str | None, identifier: str, taken: Taken) -> None:
        row = self.partition.number, charge_name(account, identifier), msgspec.json.encode(taken)
        self._execute("REPLACE INTO taken VALUES (?, ?, ?)", row)

    def taken_by(self, account: str | None, identifier: str) -> Taken:
        query, name = (
            "SELECT value FROM taken WHERE partition = ? AND name = ?",
            charge_name(account, identifier),
        )
        if row := self._execute(query, [self.partition.number, name]).fetchone():
            return msgspec.json.decode(row[0], type=Taken)
        return Taken()

    def has_stored(self, account: str | None, identifier: str) -> bool:
        return self._stored(charge_name(account, identifier)) is not None

    def clear(self) -> None:
        self._execute("DELETE FROM balances WHERE partition = ?", [self.partition.number])

    def with_stored(self) -> Iterator[tuple[str, Charge, Balance]]:
        """Give each name, its stored charge, and the audit's. Those that expired are left out."""
        query = "SELECT name, value FROM balances WHERE partition = ?"
        for name, value in self._execute(query, [self.partition.number]):
            if stored := self._stored(name):
                yield name, stored, _decode_balance(value)

    def _rewound(self, account: str | None, identifier: str) -> Balance | None:
        """A charge from before the audited events is its stored row, less the refunds in them."""
        identity = identity_hash(account, identifier)
        stored = self._stored(charge_name(account, identifier))
        reused = "SELECT 1 FROM events WHERE identity = ? AND standing = 0"
        if stored is None or self._execute(reused, [identity]).fetchone():
            return None
        balance = balance_of(stored)
        balance.shares, refunded = None, balance.refunded or 0
        if balance.invoice:  # events do not tell what each credit took from each figure
            balance.bounds, balance.invoice = bounds_of(balance.invoice), None
        for (value,) in self._execute(_REFUNDS, [identity]):
            with suppress(KeyError, ValueError):  # that event is found wrong in its turn
                _undo(balance, event := decode_event(value))
                refunded += units(event.settled_amount)
                balance.voided_refunds -= bool(event.void_of)
        # What was refunded follows from what was asked, but for voids and the shadow.
        has_shadow_history = stored.is_shadow or balance.difference
        balance.refunded = refunded if stored.voided_refunds or has_shadow_history else None
        balance.is_voided = False
        return balance

    def _stored(self, name: str) -> Charge | None:
        found = read_charge(self._row, name)
        return found if isinstance(found, Charge) else None

    def _row(self, name: str) -> bytes | None:
        query = "SELECT value FROM charge_rows WHERE partition = ? AND name = ?"
        row = self._execute(query, [self.partition.number, name]).fetchone()
        return row[0] if row else None


def _undo(balance: Balance, refund: SettledEvent) -> None:
    balance.follow_old_system(refund, -1)
    if (bounds := balance.bounds) is None:
        balance.asked += units(refund.amount)
    else:
        balance.asked_as_of = refund.source
        for name, change in bounded_figures(refund.invoice).items() if refund.invoice else ():
            bounds[name] = bounds[name][0], bounds[name][1] - change
    for part in refund.split or ():
        balance.left[part.party] -= units(part.amount)


def balance_of(charge: Charge) -> Balance:
    left = {party: units_of(amount) for party, amount in (charge.left or {}).items()}
    given_back, shares = charge.given_back or {}, charge.shares or {}
    return Balance(
        charge.terms,
        charge.policy,
        charge.currency,
        (charge.rate.pair, plain(charge.rate.rate)) if charge.rate else None,
        units_of(charge.amount),
        units_of(charge.settled),
        left,
        {party: amount + units_of(given_back.get(party)) for party, amount in left.items()},
        units_of(charge.asked),
        units_of(charge.refunded),
        invoiced_of(charge.invoice) if charge.invoice else None,
        shares={p: (units_of(s.total), units_of(s.left)) for p, s in shares.items()} or None,
        difference=units_of(charge.difference),
        voided_refunds=charge.voided_refunds,
        is_voided=charge.is_voided,
        is_shadow=charge.is_shadow,
        metadata=shadow_metadata(charge),
    )
