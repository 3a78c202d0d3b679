"""The setting that makes a policy's charges refundable."""

from collections.abc import Callable
from typing import ClassVar, Self

from halfcent.errors import ConfigError
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.refund.plans import ChargePlan
from halfcent.policies.plan import Plan, Site
from halfcent.policies.step import Rounding
from halfcent.records.identity import Listed

_DAYS_MAX = 36_600


class Refundable(Kind, frozen=True):
    """A refund is rounded by its charge's step, at its charge's rate, or as a credit note.

    A kind that changes an amount in another way cannot combine with this one as it is.
    """

    STAGE: ClassVar = Stage.REMEMBERS
    VERSIONED: ClassVar = Listed(unless_default=("refundable_days",))
    COMBINES_WITH: ClassVar = ("split", "fx", "carry")

    refundable_days: int | None = None

    def checked(self, setting: str, rounding: Rounding) -> Self:
        if self.refundable_days is not None and not 0 < self.refundable_days <= _DAYS_MAX:
            raise ConfigError(f"{setting}.refundable_days: use a number from 1 to {_DAYS_MAX}")
        return self

    def describe(self, words: Words) -> None:
        words.after.append(f"refundable for {self.refundable_days} days")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        return ChargePlan(inner(), self.refundable_days or 0)
