"""Letting a worker's busy partitions take turns.

If all of them work at once, each one's commit waits behind the work of all the others, and its
records grow old in memory. One that waits for a turn leaves its records in Kafka, and then
commits them at once, with all that has arrived meanwhile.
"""

import asyncio

# Enough to keep a core busy while some wait for Kafka. A worker of four partitions never queues.
TURNS_AT_ONCE = 8
_TURN_SECONDS_MAX = 1


class Turn:
    """One source's place among those that are worked at once.

    A turn ends by itself after a while, so neither a backlog nor a stalled commit holds up the
    other partitions. Turns only order the work: no guarantee rests on them.
    """

    def __init__(self, free_turns: asyncio.Semaphore) -> None:
        self._free_turns = free_turns
        self._timer: asyncio.TimerHandle | None = None

    async def begin(self) -> None:
        """Wait for a turn, unless the last one still runs."""
        if self._timer is None:
            await self._free_turns.acquire()
            self._timer = asyncio.get_running_loop().call_later(_TURN_SECONDS_MAX, self.end)

    def end(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
            self._free_turns.release()
