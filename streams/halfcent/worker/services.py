"""What every task of a worker shares."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from halfcent.client.topics import Topology
from halfcent.disk.directory import StateDirectory
from halfcent.follower import Follower
from halfcent.settings.model import Settings
from halfcent.wire.pace import Pace
from halfcent.wire.reader import Place
from halfcent.worker.rule_paths import RulePathWatch
from halfcent.worker.sweeper import Sweeper
from halfcent.worker.tables import Tables
from halfcent.worker.watch import TopicWatch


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
    rule_paths: RulePathWatch
    sweeper: Sweeper
    hand_to_agent: Callable[[Batch], Awaitable[None]]
