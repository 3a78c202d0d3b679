"""Noticing that a topic has changed or gone under a running worker."""

import asyncio
import logging
import time
from copy import copy

from halfcent.client.topics import Topology
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.settings.model import Settings
from halfcent.worker import guards

log = logging.getLogger(__name__)

# A starting broker may not know a topic yet, and an output may be on its way back.
_MISSING_SECONDS_MAX = 15


class TopicWatch:
    def __init__(self, settings: Settings, topology: Topology) -> None:
        self._settings = settings
        self._topology = topology
        self.problem: str | None = None
        """Names a topic that was missing at the last look."""
        self._missing_since: float | None = None
        self._looking = asyncio.Lock()
        self._looked_at = -float("inf")
        self._error: HalfcentError | None = None

    async def check(self) -> None:
        """Bring the topology up to date, by a look that begins after this call. Callers share one.

        Raises UnreachableError where waiting may help, and another HalfcentError where it cannot.
        """
        asked_at = time.monotonic()
        async with self._looking:
            if self._looked_at <= asked_at:
                began_at = time.monotonic()
                self._error = await self._look()
                self._looked_at = began_at
        if self._error:
            raise copy(self._error)  # or the one that is kept would hold every caller's frames

    async def _look(self) -> HalfcentError | None:
        known = self._topology.facts.copy()
        try:
            missing = await asyncio.to_thread(guards.refresh, self._settings, self._topology)
        except HalfcentError as error:
            self.problem = self._missing_since = None
            return error
        for name, facts in known.items():
            if self._topology.facts[name].id != facts.id:
                log.warning("The topic %s was deleted and made again. Writing goes on there.", name)
        if not missing:
            self.problem = self._missing_since = None
            return None
        self.problem = f"the topic {missing[0]} does not exist"
        self._missing_since = self._missing_since or time.monotonic()
        if time.monotonic() - self._missing_since >= _MISSING_SECONDS_MAX:
            return guards.deleted(self._settings, missing)
        return UnreachableError(self.problem)
