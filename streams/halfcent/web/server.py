"""The web server, on a thread of its own so that it answers while the worker is busy."""

import asyncio
import errno
import logging
import socket
import threading

from aiohttp import web

from halfcent.errors import HalfcentError
from halfcent.follower import Follower
from halfcent.settings.model import Settings
from halfcent.web.metrics import WorkerStatus
from halfcent.web.routes import Routes

log = logging.getLogger(__name__)

DEFAULT_PORT = 6066
_PORTS_TRIED = 100


class WebServer:
    """Its thread also runs the follower, with or without a port to listen on."""

    def __init__(self, settings: Settings, status: WorkerStatus, follower: Follower) -> None:
        self._routes = Routes(settings, status, follower)
        self._follower = follower
        self._listener: socket.socket | None = None
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self.url: str | None = None

    def listen(self, host: str, port: int | None) -> None:
        """With no port, take the first free one from the default up: workers share machines."""
        self._listener = _listen(host, port)
        shown_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        shown_host = f"[{shown_host}]" if ":" in shown_host else shown_host
        self.url = f"http://{shown_host}:{self._listener.getsockname()[1]}/"
        log.info("Dashboard: %s", self.url)

    def start(self) -> None:
        work = self._loop.run_until_complete
        threading.Thread(target=work, args=[self._serve()], daemon=True).start()

    async def follow(self, partitions: int) -> None:
        """Raises what stops the follower."""
        following = asyncio.run_coroutine_threadsafe(self._follower.run(partitions), self._loop)
        await asyncio.wrap_future(following)

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)

    async def _serve(self) -> None:
        runner = web.AppRunner(self._routes.application(), access_log=None, shutdown_timeout=1)
        await runner.setup()
        if self._listener:
            await web.SockSite(runner, self._listener).start()
        await self._stopping.wait()
        await runner.cleanup()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in [port] if port else range(DEFAULT_PORT, DEFAULT_PORT + _PORTS_TRIED):
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise HalfcentError(
                    f"cannot serve the dashboard on {host}:{candidate}: {error.strerror}; "
                    "check web_host and web_port"
                ) from None
    raise HalfcentError(
        f"port {port or DEFAULT_PORT} on {host} is already in use; choose another with --web-port"
    )
