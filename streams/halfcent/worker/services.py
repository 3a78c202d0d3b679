"""What every task of a worker shares."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from halfcent.client.topics import Topology
from halfcent.decoding.absent_paths import RulePathSearch
from halfcent.disk.directory import StateDirectory
from halfcent.follower import Follower
from halfcent.policies.terms import Rule
from halfcent.records.transaction import Transaction
from halfcent.settings.model import Settings
from halfcent.wire.pace import Pace
from halfcent.wire.reader import Place
from halfcent.worker.changelogs import Tables
from halfcent.worker.guards import TopicWatch
from halfcent.worker.output_format import OutputFormat

log = logging.getLogger(__name__)

# Enough to keep a core busy while some wait for Kafka. A worker of four partitions never queues.
TURNS_AT_ONCE = 8
_TURN_SECONDS_MAX = 3
_SWEEP_DELAY_SECONDS = 0.2
_EVENTS_LOOKED_AT = 1000


@asynccontextmanager
async def turn(free_turns: asyncio.Semaphore) -> AsyncIterator[None]:
    """Wait for a place among the sources that are worked at once.

    If all work at once, each one's commit waits behind the work of all the others, and its records
    grow old in memory. One that waits for a turn leaves its records in Kafka, and then commits
    them at once, with all that has arrived meanwhile.

    A turn that lasts too long gives its place away, so a stalled commit holds up no other
    partition. Turns only order the work: no guarantee rests on them.
    """
    await free_turns.acquire()
    has_ended = False

    def end() -> None:
        nonlocal has_ended
        if not has_ended:
            has_ended = True
            free_turns.release()

    timer = asyncio.get_running_loop().call_later(_TURN_SECONDS_MAX, end)
    try:
        yield
    finally:
        timer.cancel()
        end()


class Sweeper:
    """Frees the memory of partitions that a worker has dropped.

    One hangs in the cycles of its ended tasks and their errors. Python starts a full collection by
    the count of objects, not their size. A partition is a few large ones, so that may take days.
    """

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def sweep_soon(self) -> None:
        """Partitions that are dropped together share one collection."""
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_SWEEP_DELAY_SECONDS, self._sweep)

    def _sweep(self) -> None:
        self._timer = None
        gc.collect()


class RulePathWatch:
    """Warns once of each rule's path that a worker's first events do not have.

    A path that is like one in the events is named at once. Any other may just be rare, so it waits.
    """

    def __init__(self, rules: Iterable[Rule]) -> None:
        self._search = RulePathSearch(rules)
        self._events_left = _EVENTS_LOOKED_AT

    def look_at(self, transactions: Sequence[Transaction]) -> None:
        if not (self._events_left and self._search.unseen):
            return
        sample = transactions[: self._events_left]
        self._events_left -= len(sample)
        self._search.look_at_all(sample)
        for absent in self._search.absent():
            if absent.nearest or not self._events_left:
                log.warning("A rule may never apply. %s", absent)
                del self._search.unseen[absent.setting]


@dataclass
class Batch:
    """One event for the agent: a stretch of one source partition."""

    place: Place
    next_offset: int
    settle: Callable[[], None] | None
    """None once its task waits no more. Faust holds on to its last event, and so to all in it."""
    done: asyncio.Future[None]


@dataclass(frozen=True)
class Services:
    settings: Settings
    topology: Topology
    watch: TopicWatch
    tables: Tables
    directory: StateDirectory | None
    follower: Follower
    pace: Pace
    free_turns: asyncio.Semaphore
    inheriting: asyncio.Lock = field(default_factory=asyncio.Lock, kw_only=True)
    """Partitions inherit one at a time, which bounds the memory that it takes."""
    output_format: OutputFormat
    rule_paths: RulePathWatch
    sweeper: Sweeper
    hand_to_agent: Callable[[Batch], Awaitable[None]]
