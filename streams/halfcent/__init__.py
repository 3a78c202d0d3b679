"""Round money under an explicit policy, and account for every fraction."""

from typing import TYPE_CHECKING

from halfcent.errors import ConfigError
from halfcent.money.fitting import split_amount
from halfcent.money.rounding import round_amount

if TYPE_CHECKING:
    from halfcent.library.interface import Processor, settle
    from halfcent.records.rejection import Rejected

__all__ = ["ConfigError", "Processor", "Rejected", "round_amount", "settle", "split_amount"]
__version__ = "0.4.0"


def __getattr__(name: str) -> object:
    """These are imported when they are first used, so that each command starts quickly."""
    if name not in ("Processor", "Rejected", "settle"):
        raise AttributeError(f"module 'halfcent' has no attribute {name!r}")
    from halfcent.library import interface

    globals()[name] = found = getattr(interface, name)
    return found
