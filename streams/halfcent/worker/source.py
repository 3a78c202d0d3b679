"""Fetching one partition of the input or the forward topic."""

import logging
from collections.abc import Iterable, Iterator

from halfcent.client.topics import START_AFRESH
from halfcent.errors import StateError
from halfcent.records.envelope import Chunk
from halfcent.wire.reader import OutOfRangeError, Place, Reader
from halfcent.worker.services import Services

log = logging.getLogger(__name__)


async def fetch(
    services: Services, reader: Reader, place: Place, position: int, wait_ms: int
) -> Iterable[Chunk]:
    """Fetch once. Offsets that expired unread come as a chunk with no records."""
    try:
        chunks = await reader.fetch(place, position, wait_ms)
    except OutOfRangeError:
        await services.watch.check()
    else:
        if reader.has_met_error:  # the records may be of another topic by the same name
            await services.watch.check()
            reader.has_met_error = False
        return _logging_gaps(chunks, place, position)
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


def _logging_gaps(chunks: Iterable[Chunk], place: Place, position: int) -> Iterator[Chunk]:
    for chunk in chunks:
        if chunk.lost:
            log.error(
                "INPUT LOST: %d offsets of %s/%d, from %d on, were compacted away before they "
                "were read, and will never settle. Publish them again from their source, and set "
                "the topic's cleanup.policy to delete.",
                chunk.lost,
                *place,
                position,
            )
        position = chunk.next_offset
        yield chunk
