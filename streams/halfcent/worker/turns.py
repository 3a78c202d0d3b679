"""Letting a worker's busy partitions take turns.

If all of them work at once, each one's commit waits behind the work of all the others, and its
records grow old in memory. One that waits for a turn leaves its records in Kafka, and then
commits them at once, with all that has arrived meanwhile.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

# Enough to keep a core busy while some wait for Kafka. A worker of four partitions never queues.
TURNS_AT_ONCE = 8
_TURN_SECONDS_MAX = 3


@asynccontextmanager
async def turn(free_turns: asyncio.Semaphore) -> AsyncIterator[None]:
    """Wait for a place among the sources that are worked at once.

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
