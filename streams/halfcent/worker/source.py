"""Fetching one partition of the input or the forward topic."""

import asyncio
import logging
from collections.abc import Iterable

from halfcent.client.topics import START_AFRESH
from halfcent.errors import StateError
from halfcent.wire.reader import OutOfRangeError, Place, Reader
from halfcent.wire.unpack import Chunk
from halfcent.worker import guards
from halfcent.worker.services import Services

log = logging.getLogger(__name__)


async def fetch(
    services: Services, reader: Reader, place: Place, position: int, wait_ms: int
) -> Iterable[Chunk]:
    """Fetch once. Offsets that expired unread come as a chunk with no records."""
    try:
        return await reader.fetch(place, position, wait_ms)
    except OutOfRangeError:
        await asyncio.to_thread(guards.check_unchanged, services.settings, services.topology.facts)
    start = (await reader.start_offsets([place]))[place]
    if start > position:
        log.error(
            "INPUT LOST: offsets %d to %d of %s/%d expired before they were read, and will "
            "never settle. Publish them again from their source, and raise the retention.",
            position,
            start - 1,
            *place,
        )
        return [Chunk([], start, lost=start - position)]
    if (await reader.end_offsets([place]))[place] < position:
        raise StateError(
            f"{place[0]}/{place[1]} now ends before offset {position}, which was already "
            f"settled: the topic was truncated or recreated. {START_AFRESH}"
        )
    return []
