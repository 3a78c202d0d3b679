"""The setting that makes a policy split its amounts."""

from collections.abc import Callable
from typing import ClassVar

from halfcent.policies.kind import Kind, Stage, Words
from halfcent.policies.kinds.carry import PARTY, Carry
from halfcent.policies.kinds.split.parties import SPLIT
from halfcent.policies.kinds.split.plans import PartyCarryPlan, SplitPlan
from halfcent.policies.plan import Plan, Site
from halfcent.records.identity import Listed


class Split(Kind, frozen=True):
    STAGE: ClassVar = Stage.DIVIDES
    VERSIONED: ClassVar = Listed(unless_default=("split",))
    COMBINES_WITH: ClassVar = ("lines", "fx", "carry")
    READS: ClassVar = (SPLIT,)

    split: bool = False

    def describe(self, words: Words) -> None:
        words.after.insert(0, "split by weights")

    def plan(self, site: Site, inner: Callable[[], Plan]) -> Plan:
        carry = site.kind(Carry)
        if carry and carry.carry == PARTY:
            return PartyCarryPlan(site)
        return SplitPlan(inner(), carries=bool(carry))
