"""Running a worker until a signal or a fault."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable

from halfcent.settings.model import Settings
from halfcent.worker.app import WorkerApp

log = logging.getLogger(__name__)

OnStart = Callable[[WorkerApp], None]

_STOP_SECONDS_MAX = 6.5


def run_worker(settings: Settings, on_start: OnStart | None = None) -> None:
    """Return after SIGINT or SIGTERM, or raise what stopped the worker.

    Threads of the Kafka clients may be left retrying a broker that is gone. The caller should
    end the process without waiting for them.
    """
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.run_until_complete(_run(settings, on_start))


async def _run(settings: Settings, on_start: OnStart | None) -> None:
    signalled = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, signalled.set)
    app = WorkerApp(settings)
    app.in_worker = True
    app.finalize()
    # A batch makes many thousands of short-lived objects and no cycles.
    gc.freeze()
    gc.set_threshold(100_000)
    if on_start:
        on_start(app)

    async def work() -> None:
        await app.start()
        await app.wait_until_stopped()

    working = asyncio.create_task(work())
    waits = [
        working,
        asyncio.create_task(signalled.wait()),
        asyncio.create_task(app._crashed.wait()),
    ]
    await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    failure = app.failure or app.crash_reason or (working.exception() if working.done() else None)
    if failure is None:
        log.info("Stopping")
    await asyncio.wait([asyncio.create_task(app.stop())], timeout=_STOP_SECONDS_MAX)
    if failure is not None:
        raise failure
