"""The HTTP routes. None changes anything. schemas/openapi.yaml describes them."""

import time
from functools import partial
from importlib.resources import files
from typing import NamedTuple

from aiohttp import web

from halfcent.clock import now_ms
from halfcent.errors import ConfigError, HalfcentError, nearest, shown
from halfcent.follower import Follower
from halfcent.reports import history
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings
from halfcent.state.tally import APPLIED, COMPARED
from halfcent.trace.story import trace
from halfcent.web.answers import choice, csv_answer, csv_encoding, json_answer
from halfcent.web.common import Handler, Metrics, guarded_application, liveness, readiness
from halfcent.web.dashboard import dashboard_state
from halfcent.web.metrics import WorkerCollector, WorkerStatus
from halfcent.web.quotes import Quotes
from halfcent.web.ration import Busy, Ration
from halfcent.web.reports import Reports

_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_SCAN_OFFSETS_MAX = 200_000
"""How far back in each topic a search by id looks. The archive has what is older."""


class Route(NamedTuple):
    handler: Handler
    parameters: tuple[str, ...] = ()
    method: str = "GET"

    async def answer(self, request: web.Request) -> web.StreamResponse:
        """A mistyped filter would give unfiltered figures. Other names may be cache busters."""
        for name in request.query:
            if name not in self.parameters and (meant := nearest(name, self.parameters)):
                raise web.HTTPBadRequest(
                    text=f"unknown parameter {shown(name)}; did you mean {shown(meant)}?\n"
                )
        try:
            return await self.handler(request)
        except HalfcentError as error:
            status = 400 if isinstance(error, ConfigError) else 503
            return web.Response(status=status, text=f"{error}\n")
        except Busy:
            raise web.HTTPTooManyRequests(
                text="Too many searches and breakdowns are waiting. Try again shortly.\n",
                headers={"Retry-After": "5"},
            ) from None


class Routes:
    def __init__(self, settings: Settings, status: WorkerStatus, follower: Follower) -> None:
        self._settings = settings
        self._status = status
        self._follower = follower
        self._quotes = Quotes(settings.rulebook, settings.adapt)
        # Reading the archive or searching Kafka takes the processor that settling needs too.
        self._lookups = Ration(share=0.5, wait_seconds_max=30)
        self._reports = Reports(settings, self._totals, self._lookups)
        self._collected = Metrics(WorkerCollector(settings, status, follower))

    def by_path(self) -> dict[str, Route]:
        routes = {
            "/livez": Route(self._live),
            "/readyz": Route(self._ready),
            "/metrics": Route(self._metrics),
            "/api/drift": Route(self._drift),
            "/api/dashboard": Route(self._dashboard),
            "/api/history": Route(self._history, ("currency", "range", "side")),
            "/api/daily.csv": Route(self._daily, ("currency", "scope", "bom")),
            "/api/report": Route(self._reports.answer, ("period", "by", "format", "bom")),
            "/api/trace": Route(self._trace, ("id", "account")),
            "/api/policies": Route(self._policies),
            "/api/quote": Route(self._quotes.answer, method="POST"),
        }
        for file in files("halfcent.web").joinpath("static").iterdir():
            if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
                path = "/" if file.name == "index.html" else f"/static/{file.name}"
                routes[path] = Route(_serve(file.read_bytes(), content_type))
        return routes

    def application(self) -> web.Application:
        application = guarded_application(self._settings.web_token)
        application.add_routes(
            web.route(route.method, path, route.answer) for path, route in self.by_path().items()
        )
        return application

    async def _live(self, _: web.Request) -> web.Response:
        return liveness(self._status.is_stalled)

    async def _ready(self, _: web.Request) -> web.Response:
        problem = self._status.problem
        if problem is None and self._follower.age_seconds is None:
            problem = "reading the app's totals"
        return readiness(problem)

    async def _metrics(self, _: web.Request) -> web.Response:
        await self._follower.catch_up()
        return self._collected.response()

    async def _totals(self) -> Totals:
        await self._follower.catch_up()
        if self._follower.age_seconds is None:
            raise web.HTTPServiceUnavailable(text="The totals have not been read from Kafka yet.\n")
        return self._follower.totals

    def _drift_report(self, totals: Totals) -> Json:
        return totals.report(self._settings.budgets, self._settings.budget_month(now_ms()))

    async def _drift(self, _: web.Request) -> web.Response:
        response = json_answer(self._drift_report(await self._totals()))
        response.headers["Age"] = str(int(self._follower.age_seconds or 0))
        return response

    async def _policies(self, _: web.Request) -> web.Response:
        return json_answer((await self._totals()).policies())

    async def _dashboard(self, _: web.Request) -> web.Response:
        await self._follower.catch_up()
        return json_answer(dashboard_state(self._settings, self._status, self._follower))

    async def _history(self, request: web.Request) -> web.Response:
        totals = await self._totals()
        currency = choice(request, "currency", totals.currencies())
        range_name = choice(request, "range", history.RANGES, "day")
        is_shadow = choice(request, "side", ("live", "shadow"), "live") == "shadow"
        now = int(time.time())
        return json_answer(history.cumulative(totals, currency, range_name, now, is_shadow))

    async def _daily(self, request: web.Request) -> web.Response:
        totals = await self._totals()
        currencies = totals.currencies()
        if "currency" in request.query:
            currencies = [choice(request, "currency", currencies)]
        scope = choice(request, "scope", (APPLIED, COMPARED), APPLIED)
        text = history.daily_csv(totals, currencies, scope, self._settings.rulebook.decimals)
        name = "-".join(["daily", scope, *currencies * ("currency" in request.query)])
        return csv_answer(text.encode(csv_encoding(request)), name)

    async def _trace(self, request: web.Request) -> web.Response:
        if not (identifier := request.query.get("id")):
            raise web.HTTPBadRequest(text="id: give the id of a transaction\n")
        await self._totals()
        account = request.query.get("account")
        for spelling in dict.fromkeys([identifier, identifier.strip() or identifier]):
            search = partial(trace, self._settings, spelling, account, scan_max=_SCAN_OFFSETS_MAX)
            if (found := await self._lookups.run(search)).publications:
                break  # if not, spaces may have been pasted with the id
        reach = {"searched_offsets": found.reach} if found.reach else {}
        return json_answer(found.as_json(spelling) | {"partial": bool(found.reach)} | reach)


def _serve(body: bytes, content_type: str) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handler
