"""The setting that makes a policy's charges refundable."""

from collections.abc import Callable
from typing import ClassVar, Self

from halfcent.errors import ConfigError
from halfcent.policies.fields import Field
from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.refund.plans import ChargePlan
from halfcent.policies.plan import Plan, Site
from halfcent.policies.step import Rounding
from halfcent.records import extras
from halfcent.records.identity import Listed

_DAYS_MAX = 36_600

REFUND_OF = Field(extras.REFUND_OF, lambda event: event.identifier(extras.REFUND_OF), {})
"""An event that has it is a refund. It needs no other kind's field, since its charge had those."""


class Refundable(Kind, frozen=True):
    """A refund rounds its amount by the charge's step, at the charge's rate, and does no more.

    So a kind that changes the amount in another way cannot combine with this one as it is.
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
