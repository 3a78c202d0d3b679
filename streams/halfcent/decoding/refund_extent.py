"""Whether a refund asks for a part of its charge, or for all that is left."""

from typing import NamedTuple

from halfcent.decoding.unread import Holder
from halfcent.records.rejection import Rejection, invalid, missing


class Extent(NamedTuple):
    is_all: bool | None
    """What its `refund_all` says, if it has one."""
    is_partial: bool
    """Whether it has an amount or credits lines."""

    @property
    def holder(self) -> Holder:
        """How grave an unread figure is in such a refund, where it has no amount."""
        return Holder.INVOICE if self.is_all or self.is_partial else Holder.WHOLE_REFUND

    def refusal(self, amount: str, flag: str, is_strict: bool) -> Rejection | None:
        """Takes the labels of the two fields. Raises Rejection where they contradict each other."""
        if self.is_all and self.is_partial:
            raise invalid(flag, "the refund names a part too; leave one out")
        if self.is_all or self.is_partial or (self.is_all is None and not is_strict):
            return None
        return missing(amount, f'give it, or to refund all that is left, say "{flag}": true')
