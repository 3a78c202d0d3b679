"""What the servers of a worker and of an archiver share: the token, the probes, the metrics."""

import base64
import hmac
from collections.abc import Awaitable, Callable

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_OPEN_PATHS = ("/livez", "/readyz")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="halfcent", charset="UTF-8"'}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def guarded_application(token: str | None) -> web.Application:
    """With a token, every path but the probes asks for it."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        is_open = token is None or request.path in _OPEN_PATHS
        if not is_open and not hmac.compare_digest(_offered_token(request), (token or "").encode()):
            # The page says what is wrong itself. A browser's prompt would hold its request up.
            challenge = {} if "X-Requested-With" in request.headers else _CHALLENGE
            raise web.HTTPUnauthorized(
                text="Send web_token as a bearer token, or as the password with any user name.\n",
                headers=challenge,
            )
        return await handler(request)

    application = web.Application(middlewares=[guard])
    application.on_response_prepare.append(_add_headers)
    return application


def liveness(is_stalled: bool) -> web.Response:
    return web.Response(status=503, text="stalled\n") if is_stalled else web.Response(text="live\n")


def readiness(problem: str | None) -> web.Response:
    return web.Response(status=503 if problem else 200, text=f"{problem or 'ready'}\n")


class Metrics:
    """Those of a collector, and of the process."""

    def __init__(self, collector: Collector) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(collector)
        ProcessCollector(registry=self._registry)

    def response(self) -> web.Response:
        return web.Response(
            body=generate_latest(self._registry),
            headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"},
        )


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _offered_token(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    offered = credentials.strip().encode(errors="surrogateescape")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(offered).partition(b":")[2]
        except ValueError:
            return b""
    return offered if scheme.lower() == "bearer" else b""
