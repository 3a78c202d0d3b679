"""Which release's rules are in force."""

from enum import IntEnum


class Edition(IntEnum):
    """A release may reject a record that the one before it settled, or settle it differently.

    Each member of the table of fields, and each check, names the edition that brought it. Workers
    store their edition with their terms, so a record can be read again by the rules of its time.
    The number is also that of the state's format, which earlier releases refuse.
    """

    V0_1 = 1
    V0_2 = 2
    V0_3 = 3
    V0_4 = 4


V0_1, V0_2, V0_3, V0_4 = Edition
CURRENT_EDITION = max(Edition)
