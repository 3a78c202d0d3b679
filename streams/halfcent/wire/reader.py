"""Reading committed records from partitions, at offsets that the caller keeps."""

import asyncio
import time
from collections import defaultdict
from collections.abc import (
    AsyncIterator,
    Awaitable,
    Callable,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
)
from contextlib import AbstractAsyncContextManager
from typing import Any, TypeVar

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from halfcent.errors import GRANT_ACLS, HalfcentError, UnreachableError
from halfcent.records.envelope import Chunk, Record
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options
from halfcent.wire.unpack import unpack

T = TypeVar("T")
Place = tuple[str, int]
"""A topic and a partition."""

REQUEST_TIMEOUT_MS = 15_000
_FETCH_BYTES_MIN, _FETCH_BYTES_MAX = 32 * 1024, 2 * 1024 * 1024
_DENIED_SECONDS_MAX = 90
_RETRY_SECONDS = 0.2
_EARLIEST, _LATEST = -2, -1
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1


class OutOfRangeError(HalfcentError):
    """The partition does not hold that offset."""


class Reader(AbstractAsyncContextManager["Reader"]):
    """Rides out errors for `patience_seconds`, and then raises UnreachableError.

    A fetch that waits for records blocks its connection, so each waiting reader needs its own.
    """

    def __init__(self, settings: Settings, patience_seconds: float = 2) -> None:
        self._broker = settings.broker
        self._patience_seconds = patience_seconds
        self._client = AIOKafkaClient(
            **connection_options(settings), request_timeout_ms=REQUEST_TIMEOUT_MS
        )
        self._is_connected = False
        self._fetch_bytes = _FETCH_BYTES_MAX
        self._denied_since: float | None = None
        self.was_full = False
        """Whether the last fetch was so large that another is worth making at once."""
        self.has_met_error = False
        """Set by any error, even one that is ridden out. The caller may clear it."""

    async def __aexit__(self, *_: object) -> None:
        await self._client.close()

    async def start_offsets(self, places: Iterable[Place]) -> dict[Place, int]:
        return await self._offsets(list(places), _EARLIEST, _READ_UNCOMMITTED)

    async def end_offsets(self, places: Iterable[Place]) -> dict[Place, int]:
        """The offsets after all that is written, open transactions included."""
        return await self._offsets(list(places), _LATEST, _READ_UNCOMMITTED)

    async def stable_offsets(self, places: Iterable[Place]) -> dict[Place, int]:
        """The offsets up to which every transaction is decided."""
        return await self._offsets(list(places), _LATEST, _READ_COMMITTED)

    async def offsets_at(self, places: Iterable[Place], time_ms: int) -> dict[Place, int]:
        """The offsets of the first records that bear that time or a later one, or else the ends."""
        ends = await self.stable_offsets(places)
        found = await self._offsets(list(ends), max(time_ms, 0), _READ_COMMITTED)
        return {place: end if found[place] < 0 else found[place] for place, end in ends.items()}

    async def partition_count(self, topic: str) -> int:
        """Ask afresh, since a topic may grow."""

        async def attempt() -> int:
            await self._client.add_topic(topic)
            if not await self._client.force_metadata_update():
                raise errors.StaleMetadata
            await self._leader((topic, 0))
            return len(self._client.cluster.partitions_for_topic(topic))

        return await self._patiently(attempt)

    async def ask_any_broker(self, request: Any) -> Any:
        return await self._patiently(
            lambda: self._client.send(self._client.get_random_node(), request)
        )

    async def fetch(self, place: Place, position: int, wait_ms: int) -> Iterator[Chunk]:
        """Fetch once, waiting that long for a first record. The chunks are unpacked lazily."""
        return (await self.fetch_many({place: position}, wait_ms)).get(place, iter(()))

    async def fetch_many(
        self, positions: Mapping[Place, int], wait_ms: int
    ) -> dict[Place, Iterator[Chunk]]:
        """A partition may be left out of the answer: those named first are served first."""

        async def attempt() -> dict[Place, Iterator[Chunk]]:
            self.was_full = False
            by_leader = await self._by_leader(positions)
            answers = await asyncio.gather(
                *(self._fetch_from(*pair, wait_ms) for pair in by_leader.items()),
                return_exceptions=True,
            )
            fetched: dict[Place, Iterator[Chunk]] = {}
            for answer in answers:
                if isinstance(answer, BaseException):
                    raise answer
                fetched |= answer
            return fetched

        return await self._patiently(attempt)

    async def read(self, place: Place, start: int, end: int) -> AsyncIterator[Chunk]:
        """Read from `start` to `end` or beyond, waiting for open transactions on the way."""
        while start < end:
            for chunk in await self.fetch(place, start, wait_ms=500):
                start = chunk.next_offset
                yield chunk

    async def read_together(
        self, positions: dict[Place, int], ends: Mapping[Place, int]
    ) -> AsyncIterator[Sequence[Record]]:
        """Read several partitions to their ends or beyond, and move `positions` along."""
        while behind := {p: positions[p] for p, end in ends.items() if positions[p] < end}:
            for place, chunks in (await self.fetch_many(behind, wait_ms=500)).items():
                for chunk in chunks:
                    yield chunk.records
                    positions[place] = chunk.next_offset

    async def read_whole(self, ends: Mapping[Place, int]) -> AsyncIterator[Sequence[Record]]:
        """Read all that the partitions hold before their ends, one partition after another."""
        for place, end in ends.items():
            start = (await self.start_offsets([place]))[place]
            async for chunk in self.read(place, start, end):
                yield chunk.before(end).records

    async def _fetch_from(
        self, leader: int, positions: dict[Place, int], wait_ms: int
    ) -> dict[Place, Iterator[Chunk]]:
        size = self._fetch_bytes
        wanted = [(topic, [(number, at, size)]) for (topic, number), at in positions.items()]
        request = FetchRequest(wait_ms, 1, size, _READ_COMMITTED, wanted, rack_id="")
        response = await self._client.send(leader, request)
        _raise_for(getattr(response, "error_code", 0), next(iter(positions)))
        fetched, fetched_bytes = {}, 0
        for topic, answers in response.topics:
            for answer in answers:
                place, data = (topic, answer[0]), answer[-1] or b""
                _raise_for(answer[1], place)
                aborted = answer[-3] if response.API_VERSION >= 11 else answer[-2]
                fetched[place] = unpack(data, aborted or [], positions[place])
                fetched_bytes += len(data)
        self.was_full |= fetched_bytes > size // 4
        self._adapt_to_quota(bool(response.throttle_time_ms and not fetched_bytes), fetched_bytes)
        return fetched

    def _adapt_to_quota(self, was_denied: bool, fetched_bytes: int) -> None:
        """A quota denies a whole fetch if it is too large for what is left, so ask for less."""
        now = time.monotonic()
        if not was_denied:
            self._denied_since = None
            self._fetch_bytes = min(self._fetch_bytes + fetched_bytes // 4, _FETCH_BYTES_MAX)
            return
        self._fetch_bytes = max(self._fetch_bytes // 2, _FETCH_BYTES_MIN)
        self._denied_since = self._denied_since or now
        if now - self._denied_since > _DENIED_SECONDS_MAX:
            raise UnreachableError(
                f"Kafka's quota consumer_byte_rate has let nothing through for "
                f"{now - self._denied_since:.0f} s. It must allow a whole batch in ten seconds: "
                "raise it, or have producers send smaller batches"
            )

    async def _offsets(self, places: list[Place], which: int, isolation: int) -> dict[Place, int]:
        async def attempt() -> dict[Place, int]:
            offsets = {}
            for leader, own in (await self._by_leader(dict.fromkeys(places, which))).items():
                wanted = defaultdict(list)
                for topic, partition in own:
                    wanted[topic].append((partition, which))
                request = OffsetRequest(-1, isolation, list(wanted.items()))
                for topic, answers in (await self._client.send(leader, request)).topics:
                    for partition, error_code, *_, offset in answers:
                        _raise_for(error_code, (topic, partition))
                        offsets[topic, partition] = offset
            return offsets

        return await self._patiently(attempt)

    async def _by_leader(self, values: Mapping[Place, int]) -> dict[int, dict[Place, int]]:
        grouped: defaultdict[int, dict[Place, int]] = defaultdict(dict)
        for place, value in values.items():
            grouped[await self._leader(place)][place] = value
        return grouped

    async def _leader(self, place: Place) -> int:
        await self._client.add_topic(place[0])
        if place[0] in self._client.cluster.unauthorized_topics:
            self._client.force_metadata_update()  # in case the caller tries again
            _raise_for(errors.TopicAuthorizationFailedError.errno, place)
        leader: int | None = self._client.cluster.leader_for_partition(TopicPartition(*place))
        if leader is None or leader < 0:
            raise errors.LeaderNotAvailableError(f"{place[0]}/{place[1]} has no leader")
        return leader

    async def _patiently(self, attempt: Callable[[], Awaitable[T]]) -> T:
        clock = asyncio.get_running_loop().time
        deadline = None
        while True:
            try:
                if not self._is_connected:
                    await self._client.bootstrap()
                    self._is_connected = True
                return await attempt()
            except (errors.KafkaError, OSError) as error:
                self.has_met_error = True
                deadline = deadline or clock() + self._patience_seconds
                if clock() >= deadline:
                    raise UnreachableError(
                        f"Kafka at {self._broker} is not answering ({type(error).__name__})"
                    ) from error
            if self._is_connected:
                self._client.force_metadata_update()
            await asyncio.sleep(_RETRY_SECONDS)


def _raise_for(error_code: int, place: Place) -> None:
    kind = errors.for_code(error_code)
    if kind is errors.OffsetOutOfRangeError:
        raise OutOfRangeError(f"records of {place[0]}/{place[1]} expired while they were read")
    if kind is errors.TopicAuthorizationFailedError:
        raise HalfcentError(f"Kafka's ACLs do not let this user read {place[0]}; {GRANT_ACLS}")
    if kind is not errors.NoError:
        raise kind()
