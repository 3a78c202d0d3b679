"""Round money under an explicit policy, and account for every fraction."""

from halfcent.money.fitting import split_amount
from halfcent.money.rounding import round_amount

__all__ = ["round_amount", "split_amount"]
__version__ = "0.2.0"
