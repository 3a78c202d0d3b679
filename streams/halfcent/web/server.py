"""The web server, on a thread of its own so that it answers while the process is busy."""

import asyncio
import errno
import socket
import threading
from collections.abc import Coroutine

from aiohttp import web

from halfcent.errors import HalfcentError

DEFAULT_PORT = 6066
_PORTS_TRIED = 100


class WebServer:
    """Its thread runs with or without a port to listen on."""

    def __init__(self, application: web.Application) -> None:
        self._application = application
        self._listener: socket.socket | None = None
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self.url: str | None = None

    def listen(self, host: str, port: int | None, setting: str = "--web-port") -> None:
        """With no port, take the first free one from the default up: workers share machines."""
        self._listener = _listen(host, port, setting)
        shown_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        shown_host = f"[{shown_host}]" if ":" in shown_host else shown_host
        self.url = f"http://{shown_host}:{self._listener.getsockname()[1]}/"

    def start(self) -> None:
        work = self._loop.run_until_complete
        threading.Thread(target=work, args=[self._serve()], daemon=True).start()

    async def run_beside(self, work: Coroutine[None, None, None]) -> None:
        """Run something on the server's thread, where the routes can share its data."""
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)

    async def _serve(self) -> None:
        runner = web.AppRunner(self._application, access_log=None, shutdown_timeout=1)
        await runner.setup()
        if self._listener:
            await web.SockSite(runner, self._listener).start()
        await self._stopping.wait()
        await runner.cleanup()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def _listen(host: str, port: int | None, setting: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in [port] if port else range(DEFAULT_PORT, DEFAULT_PORT + _PORTS_TRIED):
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise HalfcentError(
                    f"cannot serve on {host}:{candidate}: {error.strerror}; "
                    f"check web_host and {setting}"
                ) from None
    raise HalfcentError(
        f"port {port or DEFAULT_PORT} on {host} is already in use; choose another with {setting}"
    )
