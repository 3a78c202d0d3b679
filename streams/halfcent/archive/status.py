"""How an archiver is doing, for its probes and metrics."""

import time
from collections import Counter
from dataclasses import dataclass, field

from halfcent.reports.outputs import ROLES

_STALLED_SECONDS = 300


@dataclass
class ArchiverStatus:
    """The archiver writes it, and another thread reads it. Times are monotonic."""

    added: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(ROLES, 0)))
    """The rows that this run has stored, by table."""
    gaps: int = 0
    new_gaps: int = 0
    lag_offsets: int = 0
    problem: str | None = "opening the archive"
    complete_at: float = field(default_factory=time.monotonic)
    """The archive has all that was settled by then. It begins as the time of the start."""
    active_at: float = field(default_factory=time.monotonic)

    @property
    def behind_seconds(self) -> float:
        return time.monotonic() - self.complete_at

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self.active_at > _STALLED_SECONDS
