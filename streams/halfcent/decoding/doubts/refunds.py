"""Whether a refund asks for a part of its charge, or for all that is left."""

from typing import NamedTuple

from halfcent.records.rejection import Rejection, invalid, missing


class Extent(NamedTuple):
    is_all: bool | None
    """What its `refund_all` says, if it has one."""
    is_partial: bool
    """Whether it has an amount or credits lines."""

    @property
    def is_implied(self) -> bool:
        """Whether it asks for all that is left only by naming no part."""
        return not (self.is_all or self.is_partial)

    def refusal(self, amount: str, flag: str, must_say_all: bool) -> Rejection | None:
        """Takes the labels of the two fields. Raises Rejection where they contradict each other."""
        if self.is_all and self.is_partial:
            raise invalid(flag, "the refund names a part too; leave one out")
        if self.is_implied and (must_say_all or self.is_all is False):
            return missing(amount, f'give it, or to refund all that is left, say "{flag}": true')
        return None
