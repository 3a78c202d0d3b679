import asyncio

from halfcent.worker.turns import Turn


def test_sources_go_in_order_and_no_more_at_once_than_there_are_turns():
    began, working, most_at_once = [], set(), 0

    async def work(number, turn):
        nonlocal most_at_once
        for _ in range(2):
            await turn.begin()
            await turn.begin()  # a backlog's next fetch keeps the turn
            began.append(number)
            working.add(number)
            await asyncio.sleep(0)
            most_at_once = max(most_at_once, len(working))
            working.remove(number)
            turn.end()
            turn.end()  # as when it has ended by itself

    async def run():
        free_turns = asyncio.Semaphore(2)
        await asyncio.gather(*(work(number, Turn(free_turns)) for number in range(6)))

    asyncio.run(run())
    assert began == [*range(6), *range(6)] and most_at_once == 2


def test_a_source_that_never_ends_its_turn_does_not_hold_up_the_next():
    async def run():
        free_turns = asyncio.Semaphore(1)
        await Turn(free_turns).begin()
        waiting = asyncio.create_task(Turn(free_turns).begin())
        await asyncio.sleep(0)
        assert not waiting.done()
        await asyncio.wait_for(waiting, 30)

    asyncio.run(run())
