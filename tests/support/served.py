"""The real web server on loopback, over the totals of an offline partition."""

from contextlib import closing, contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace

from halfcent.clock import now_ms
from halfcent.follower import Follower
from halfcent.local.broker import free_port
from halfcent.web.routes import Routes
from halfcent.web.server import WebServer
from tests.support.offline import Offline, settings_of
from tests.support.samples import encoded


class _CaughtUp(Follower):
    age_seconds = 0.5

    async def catch_up(self):
        pass


class Served:
    def __init__(self, config, events, port):
        settings, offline = settings_of(config), Offline(config, now_ms=now_ms())
        self.status = SimpleNamespace(
            problem=None, owned_partitions=[0], warnings={}, is_stalled=False
        )
        self.follower = _CaughtUp(settings)
        if events:
            offline.send(*events)
            self.follower.totals = offline.totals
        routes = Routes(settings, self.status, self.follower)
        self.routes = routes.by_path()
        self.server, self.port = WebServer(routes.application()), port or free_port()
        self.url = f"http://127.0.0.1:{self.port}/"

    def ask(self, target, body=None, headers=None):
        """A body makes it a POST. The answer's own is in `body`."""
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            method = "GET" if body is None else "POST"
            connection.request(method, target, encoded(body), headers or {})
            answer = connection.getresponse()
            answer.body = answer.read()
        return answer


@contextmanager
def serving(config="", events=(), port=None):
    served = Served(config, events, port)
    served.server.listen("127.0.0.1", served.port)
    served.server.start()
    try:
        yield served
    finally:
        served.server.stop()
