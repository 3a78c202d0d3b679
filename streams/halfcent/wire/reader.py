"""Reading committed records from partitions, at offsets that the caller keeps."""

import asyncio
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
from typing import Self, TypeVar

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from halfcent.errors import HalfcentError, UnreachableError
from halfcent.records.envelope import Chunk, Record
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options
from halfcent.wire.unpack import unpack

T = TypeVar("T")
Place = tuple[str, int]
"""A topic and a partition."""

REQUEST_TIMEOUT_MS = 15_000
_FETCH_BYTES = 1024 * 1024
_RETRY_SECONDS = 0.2
_EARLIEST, _LATEST = -2, -1
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1


class OutOfRangeError(HalfcentError):
    """The partition does not hold that offset."""


class Reader:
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
        self.was_full = False
        """Whether the last fetch was so large that another is worth making at once."""

    async def __aenter__(self) -> Self:
        return self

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

    async def fetch(self, place: Place, position: int, wait_ms: int) -> Iterator[Chunk]:
        """Fetch once, waiting that long for a first record. The chunks are unpacked lazily."""
        topic, partition = place

        async def attempt() -> Iterator[Chunk]:
            wanted = [(topic, [(partition, position, _FETCH_BYTES)])]
            request = FetchRequest(wait_ms, 1, _FETCH_BYTES, _READ_COMMITTED, wanted, rack_id="")
            response = await self._client.send(await self._leader(place), request)
            _raise_for(getattr(response, "error_code", 0), place)
            answer = response.topics[0][1][0]
            _raise_for(answer[1], place)
            aborted = answer[-3] if response.API_VERSION >= 11 else answer[-2]
            self.was_full = len(answer[-1] or b"") > _FETCH_BYTES // 4
            return unpack(answer[-1] or b"", aborted or [], position)

        return await self._patiently(attempt)

    async def read(self, place: Place, start: int, end: int) -> AsyncIterator[Chunk]:
        """Read from `start` to `end` or beyond, waiting for open transactions on the way."""
        while start < end:
            for chunk in await self.fetch(place, start, wait_ms=500):
                start = chunk.next_offset
                yield chunk

    async def read_whole(self, ends: Mapping[Place, int]) -> AsyncIterator[Sequence[Record]]:
        """Read all that the partitions hold before their ends, one partition after another."""
        for place, end in ends.items():
            start = (await self.start_offsets([place]))[place]
            async for chunk in self.read(place, start, end):
                yield chunk.before(end).records

    async def _offsets(self, places: list[Place], which: int, isolation: int) -> dict[Place, int]:
        async def attempt() -> dict[Place, int]:
            wanted: dict[int, defaultdict[str, list[tuple[int, int]]]] = {}
            for topic, partition in places:
                leader = await self._leader((topic, partition))
                wanted.setdefault(leader, defaultdict(list))[topic].append((partition, which))
            offsets = {}
            for leader, topics in wanted.items():
                request = OffsetRequest(-1, isolation, list(topics.items()))
                for topic, answers in (await self._client.send(leader, request)).topics:
                    for partition, error_code, *_, offset in answers:
                        _raise_for(error_code, (topic, partition))
                        offsets[topic, partition] = offset
            return offsets

        return await self._patiently(attempt)

    async def _leader(self, place: Place) -> int:
        await self._client.add_topic(place[0])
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
        raise HalfcentError(f"Kafka does not allow this user to read {place[0]}; check its ACLs")
    if kind is not errors.NoError:
        raise kind()
