"""The HTTP routes. None changes anything. schemas/openapi.yaml describes them."""

import time
from importlib.resources import files
from typing import NamedTuple

from aiohttp import web

from halfcent.clock import now_ms
from halfcent.errors import ConfigError, HalfcentError, nearest, shown
from halfcent.follower import Follower
from halfcent.money.amounts import plain
from halfcent.policies.calendar import written_day
from halfcent.reports import history
from halfcent.reports.terms import differing_terms
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings
from halfcent.state.stored import TOTAL
from halfcent.state.tally import APPLIED, COMPARED, Tally
from halfcent.trace.story import trace
from halfcent.web.answers import choice, csv_answer, json_answer
from halfcent.web.common import Handler, Metrics, guarded_application, liveness, readiness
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
_REJECTIONS_SHOWN = 10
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
            "/api/history": Route(self._history, ("currency", "range")),
            "/api/daily.csv": Route(self._daily, ("currency", "scope")),
            "/api/report": Route(self._reports.answer, ("period", "by", "format")),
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
        follower, totals = self._follower, self._follower.totals
        await follower.catch_up()
        rows = totals.progress.values()
        since = [row.remembered_since_ms for row in rows if row.remembered_since_ms]
        return json_answer(
            {
                **self._drift_report(totals),
                "currencies": {code: self._summary(totals, code) for code in totals.currencies()},
                "today": written_day(self._settings.rulebook.calendar.day_of(now_ms())),
                "has_archive": self._settings.archive_url is not None,
                "topic": self._settings.topic,
                "broker": self._settings.broker,
                "problem": self._status.problem,
                "stale": follower.is_stale,
                "age_seconds": follower.age_seconds,
                "settled_per_second": follower.settled_per_second,
                "lag": sum(follower.lags.values()),
                "expired": sum(row.expired for row in rows),
                "remembered_ids": sum(row.remembered_ids for row in rows),
                "window_span_seconds": time.time() - max(since) / 1000 if since else None,
                "window_cut_short": totals.cut_short(now_ms()),
                "warnings": list(self._status.warnings.values()),
                "differing_terms": differing_terms(totals),
                "warning_kinds": totals.warning_kinds(),
                "rejected_by_code": totals.rejected_by_code().most_common(),
                "latest_rejections": totals.latest_rejections()[:_REJECTIONS_SHOWN],
            }
        )

    def _summary(self, totals: Totals, currency: str) -> Json:
        """Sums across policies and versions, which the page could only make with floats."""
        applied = Tally(APPLIED, "", "")
        compared: dict[str, Tally] = {}
        for tally in totals.tallies(TOTAL, currency):
            if tally.scope == APPLIED:
                applied.add(tally)
            else:
                compared.setdefault(tally.policy, Tally.empty(tally.key)).add(tally)
        return {
            "decimals": self._settings.rulebook.decimals.get(currency) or 0,
            "count": applied.count,
            "drift": plain(applied.drift),
            "compared": [
                {"policy": name, "count": tally.count, "drift": plain(tally.drift)}
                for name, tally in compared.items()
            ],
        }

    async def _history(self, request: web.Request) -> web.Response:
        totals = await self._totals()
        currency = choice(request, "currency", totals.currencies())
        range_name = choice(request, "range", history.RANGES, "day")
        return json_answer(history.cumulative(totals, currency, range_name, int(time.time())))

    async def _daily(self, request: web.Request) -> web.Response:
        totals = await self._totals()
        currencies = totals.currencies()
        if "currency" in request.query:
            currencies = [choice(request, "currency", currencies)]
        scope = choice(request, "scope", (APPLIED, COMPARED), APPLIED)
        text = history.daily_csv(totals, currencies, scope, self._settings.rulebook.decimals)
        return csv_answer(text, f"daily-{scope}")

    async def _trace(self, request: web.Request) -> web.Response:
        if not (identifier := request.query.get("id")):
            raise web.HTTPBadRequest(text="id: give the id of a transaction\n")
        await self._totals()
        account = request.query.get("account")
        found = await self._lookups.run(
            lambda: trace(self._settings, identifier, account, lambda *_: None, _SCAN_OFFSETS_MAX)
        )
        return json_answer(found.as_json(identifier) | {"partial": found.is_partial})


def _serve(body: bytes, content_type: str) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handler
