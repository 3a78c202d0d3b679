"""Refusing to go on where the topics no longer match the stored state."""

import asyncio
import logging
import time
from collections.abc import Mapping
from copy import copy

from halfcent.client import connect, topics
from halfcent.client.topics import START_AFRESH, TopicFacts, Topology
from halfcent.errors import ConfigError, HalfcentError, StateError, UnreachableError
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.settings.model import Settings
from halfcent.state.stored import encode
from halfcent.wire.writer import OFFSET_METADATA

log = logging.getLogger(__name__)

# Consumers may replace the two outputs as they please. These hold offsets or state.
_BOUND_ROLES = ("input", "forward", "ids", "carry", "drift")
_TERMS_OVERHEAD_BYTES = 16 * 1024
_VERSION_BYTES = 13
# A starting broker may not know a topic yet, and an output may be on its way back.
_MISSING_SECONDS_MAX = 15


class TopicWatch:
    """Notices that a topic has changed or gone under a running worker."""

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
            missing = await asyncio.to_thread(_refresh, self._settings, self._topology)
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
            return _deleted(self._settings, missing)
        return UnreachableError(self.problem)


def topic_ids(settings: Settings, facts: Mapping[str, TopicFacts]) -> dict[str, str]:
    """Identify the topic in each role, as `NAME:ID`."""
    return {
        role: topic_id_of(name, facts[name].id) for role, name in settings.topics.by_role().items()
    }


def check_same_topics(settings: Settings, known: Mapping[str, str], now: Mapping[str, str]) -> None:
    for role in _BOUND_ROLES:
        if known.get(role, now[role]) == now[role]:
            continue
        known_name, name = topic_name(known[role]), topic_name(now[role])
        if known_name != name:
            raise StateError(
                f"app {settings.app_id} has settled the topic {known_name}, and cannot also "
                f"settle {name}. Give each topic its own --app-id."
            )
        raise recreated(name)


def _refresh(settings: Settings, topology: Topology) -> list[str]:
    """Bring the topology up to date, unless a topic has changed beyond use. Blocks.

    Gives the topics that Kafka does not know. If there are any, nothing is changed.
    """
    known = topology.facts
    with connect.admin(settings) as client:
        facts = topics.describe(client, settings.topics)
        for role in _BOUND_ROLES:
            name = getattr(settings.topics, role)
            if name in facts and facts[name].id != known[name].id:
                raise recreated(name)
        if missing := [name for name in settings.topics if name not in facts]:
            return missing
        now = topics.inspect(client, settings, facts)
    # Under a limit that is too small, good records would be rejected. The commit fails instead.
    topology.bytes_max.update(
        {n: b for n, b in now.bytes_max.items() if not topics.is_too_small(b)}
    )
    for name in topology.warnings.keys() - now.warnings.keys():
        topology.warnings.pop(name, None)
    topology.warnings.update(now.warnings)
    name = settings.topics.input
    known[name] = max(known[name], now.facts[name])  # it may have grown
    known.update({name: found for name, found in facts.items() if found.id != known[name].id})
    return []


def check_never_ran(settings: Settings, partition: int | None = None) -> None:
    """A partition, or app, with no stored progress must have no committed offset. Blocks."""
    with connect.admin(settings) as client:
        # On a new cluster, asking for offsets would make Kafka create its topic for them.
        if partition is None and all(
            g["group_id"] != settings.app_id for g in client.list_groups()
        ):
            return
        offsets = client.list_group_offsets(settings.app_id)[settings.app_id]
    for place, committed in offsets.items():
        is_ours = place.topic == settings.topics.input and committed.metadata == OFFSET_METADATA
        if is_ours and partition in (None, place.partition):
            raise state_lost(settings)


def check_terms_fit(settings: Settings, bytes_max: int) -> None:
    """The terms are stored as one row, which the broker would refuse for ever if too large."""
    rulebook = settings.rulebook
    size = len(encode(rulebook.terms)) + len(encode(rulebook.policies))
    size += _VERSION_BYTES * len(rulebook.policies)
    if size + _TERMS_OVERHEAD_BYTES > bytes_max:
        raise ConfigError(
            f"rules: with the policies they take {size} bytes, which is too much to store in "
            f"{settings.topics.drift}; shorten them, or raise that topic's max.message.bytes"
        )


def state_lost(settings: Settings) -> StateError:
    return StateError(
        f"app {settings.app_id} has settled before, but its state in {settings.topics.drift} is "
        f"gone, so it would settle everything twice. Restore that topic. {START_AFRESH}"
    )


def _deleted(settings: Settings, names: list[str]) -> StateError:
    outputs = *settings.topics.of_events, settings.topics.rejected
    if bound := [name for name in names if name not in outputs]:
        return StateError(
            f"the topic {bound[0]} was deleted, and the app cannot go on without what it held, "
            f"even if it is created again. {START_AFRESH}"
        )
    return StateError(
        f"the topic {names[0]} was deleted. Start the worker again: it creates the topic, and "
        "goes on from its last commit. What the topic held is not written again."
    )


def recreated(name: str) -> StateError:
    return StateError(
        f"the topic {name} was deleted and recreated, so the stored state no longer describes "
        f"it. {START_AFRESH}"
    )
