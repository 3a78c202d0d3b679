import asyncio

from halfcent.worker import services
from halfcent.worker.services import turn


def test_sources_go_in_order_and_no_more_at_once_than_there_are_turns():
    began, working, most_at_once = [], set(), 0

    async def work(number, free_turns):
        nonlocal most_at_once
        for _ in range(2):
            async with turn(free_turns):
                began.append(number)
                working.add(number)
                await asyncio.sleep(0)
                most_at_once = max(most_at_once, len(working))
                working.remove(number)

    async def run():
        free_turns = asyncio.Semaphore(2)
        await asyncio.gather(*(work(number, free_turns) for number in range(6)))

    asyncio.run(run())
    assert began == [*range(6), *range(6)] and most_at_once == 2


def test_a_stalled_source_gives_its_place_away_once(monkeypatch):
    monkeypatch.setattr(services, "_TURN_SECONDS_MAX", 0.01)

    async def run():
        free_turns = asyncio.Semaphore(1)
        async with turn(free_turns):
            await asyncio.wait_for(free_turns.acquire(), 30)
        assert free_turns.locked()

    asyncio.run(run())
