"""One event under one policy, as each kind's part of the audit is given it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from msgspec import Struct

from halfcent.audit.arithmetic import Calculator, Result
from halfcent.audit.recompute.balances import Balances, RunningTotals
from halfcent.audit.recompute.bills import Bill
from halfcent.audit.recompute.originals import Originals
from halfcent.policies.edition import Edition
from halfcent.records.event import SettledEvent
from halfcent.records.transaction import Transaction


@dataclass(slots=True)
class Remembered:
    """What the audit has worked out from a partition's earlier events."""

    carries: RunningTotals | None = None
    """With none, a carried amount need only be one that some running total gives."""
    balances: Balances | None = None
    knows_remainders: bool = True
    """False while events are still to come whose parties' shares are not known.

    What is left over for later events then moves by what each event says was paid.
    """
    originals: Originals | None = None
    has_voids: bool = False
    """Whether the partition has ever settled one."""


@dataclass(slots=True)
class Case:
    cause: Transaction
    """The event's input. If that has expired, it is what the event tells of it."""
    calculator: Calculator
    scope: str
    policy: str
    version: str
    terms_number: int
    edition: Edition
    event: SettledEvent | None
    """None under a compared policy."""
    remembered: Remembered
    faults: list[str]
    """A kind adds what it finds wrong with an event that it cannot wholly work out."""


class Worked(Struct, gc=False):
    """What the event should state."""

    result: Result
    details: Mapping[str, object] = {}
    """By the name of the event's field, such as `invoice`."""
    amount: int | None = None
    """The event's `amount`, where the input need not state it."""
    bill: Bill | None = None
    shares: dict[str, int] | None = None
    """The exact amount by party, where each has a running total and they are known."""
    difference: int = 0
    """What of its settled amount is a shadow charge's difference, which enters no carry."""
    allowance: int | None = 0
    """What voids of its charge's refunds may have added to a refund's drift. None is not known."""


Recompute = Callable[[Case], Worked]
"""Raises NotApplicableError where the policy cannot settle the event."""
