"""Which release's rules are in force."""

from enum import IntEnum


class Edition(IntEnum):
    """A release may reject a record that the one before it settled, or settle it differently.

    Workers store their edition with their terms. The audit then reads each old record by the rules
    that it settled under. The numbers are a stored format.
    """

    V0_1 = 1
    V0_2 = 2
    V0_3 = 3


V0_1, V0_2, V0_3 = Edition
CURRENT_EDITION = max(Edition)
