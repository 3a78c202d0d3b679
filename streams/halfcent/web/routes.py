"""The HTTP routes. None changes anything. schemas/openapi.yaml describes them."""

import base64
import hmac
import time
from collections.abc import Awaitable, Callable, Collection
from importlib.resources import files
from typing import NamedTuple

import msgspec
from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from halfcent.archive.breakdown import report_by
from halfcent.clock import now_ms
from halfcent.errors import ConfigError, HalfcentError, nearest, shown
from halfcent.follower import Follower
from halfcent.money.amounts import plain
from halfcent.policies.calendar import written_day
from halfcent.reports import history
from halfcent.reports.journal import journal_csv
from halfcent.reports.periods import parse_period, period_report, report_csv
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings
from halfcent.state.stored import TOTAL
from halfcent.state.tally import APPLIED, COMPARED, Tally
from halfcent.trace.story import trace
from halfcent.web.metrics import WorkerCollector, WorkerStatus
from halfcent.web.quotes import Quotes
from halfcent.web.ration import Busy, Ration

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_OPEN_PATHS = ("/livez", "/readyz")
_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REJECTIONS_SHOWN = 10
_SCAN_OFFSETS_MAX = 200_000
"""How far back in each topic a search by id looks. The archive has what is older."""


class Route(NamedTuple):
    handler: _Handler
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
        self._quotes = Quotes(settings.rulebook)
        # Reading the archive or searching Kafka takes the processor that settling needs too.
        self._lookups = Ration(share=0.5, wait_seconds_max=30)
        self._registry = CollectorRegistry()
        self._registry.register(WorkerCollector(settings, status, follower))
        ProcessCollector(registry=self._registry)

    def by_path(self) -> dict[str, Route]:
        routes = {
            "/livez": Route(self._live),
            "/readyz": Route(self._ready),
            "/metrics": Route(self._metrics),
            "/api/drift": Route(self._drift),
            "/api/dashboard": Route(self._dashboard),
            "/api/history": Route(self._history, ("currency", "range")),
            "/api/daily.csv": Route(self._daily, ("currency", "scope")),
            "/api/report": Route(self._report, ("period", "by", "format")),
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
        application = web.Application(middlewares=[self._guard])
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            web.route(route.method, path, route.answer) for path, route in self.by_path().items()
        )
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        token = self._settings.web_token
        is_open = token is None or request.path in _OPEN_PATHS
        if not is_open and not hmac.compare_digest(_offered_token(request), (token or "").encode()):
            raise web.HTTPUnauthorized(
                text="Send web_token as a bearer token, or as the password with any user name.\n",
                headers={"WWW-Authenticate": 'Basic realm="halfcent", charset="UTF-8"'},
            )
        return await handler(request)

    async def _live(self, _: web.Request) -> web.Response:
        if self._status.is_stalled:
            return web.Response(status=503, text="stalled\n")
        return web.Response(text="live\n")

    async def _ready(self, _: web.Request) -> web.Response:
        problem = self._status.problem
        if problem is None and self._follower.age_seconds is None:
            problem = "reading the app's totals"
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ready'}\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        await self._follower.catch_up()
        return web.Response(
            body=generate_latest(self._registry),
            headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"},
        )

    async def _totals(self) -> Totals:
        await self._follower.catch_up()
        if self._follower.age_seconds is None:
            raise web.HTTPServiceUnavailable(text="The totals have not been read from Kafka yet.\n")
        return self._follower.totals

    def _drift_report(self, totals: Totals) -> Json:
        return totals.report(self._settings.budgets, self._settings.budget_month(now_ms()))

    async def _drift(self, _: web.Request) -> web.Response:
        response = _json(self._drift_report(await self._totals()))
        response.headers["Age"] = str(int(self._follower.age_seconds or 0))
        return response

    async def _policies(self, _: web.Request) -> web.Response:
        return _json((await self._totals()).policies())

    async def _dashboard(self, _: web.Request) -> web.Response:
        follower, totals = self._follower, self._follower.totals
        await follower.catch_up()
        rows = totals.progress.values()
        since = [row.remembered_since_ms for row in rows if row.remembered_since_ms]
        return _json(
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
        currency = _choice(request, "currency", totals.currencies())
        range_name = _choice(request, "range", history.RANGES, "day")
        return _json(history.cumulative(totals, currency, range_name, int(time.time())))

    async def _daily(self, request: web.Request) -> web.Response:
        totals = await self._totals()
        currencies = totals.currencies()
        if "currency" in request.query:
            currencies = [_choice(request, "currency", currencies)]
        scope = _choice(request, "scope", (APPLIED, COMPARED), APPLIED)
        text = history.daily_csv(totals, currencies, scope, self._settings.rulebook.decimals)
        return _csv(text, f"daily-{scope}")

    async def _report(self, request: web.Request) -> web.Response:
        period = parse_period("period", request.query.get("period", ""))
        by = request.query.get("by")
        formats = ("json", "csv") if by else ("json", "csv", "journal")
        wanted = _choice(request, "format", formats, "json")
        totals = await self._totals()
        if wanted == "journal":
            text = journal_csv(totals, period, self._settings.accounts)
            return _csv(text, f"journal-{period.name}")
        if by:
            report = await self._lookups.run(lambda: report_by(self._settings, period, by, "by"))
        else:
            report = period_report(totals, period)
        if wanted == "json":
            return _json(report)
        if problem := report.get("by_problem"):  # a CSV file has no place to say so
            raise web.HTTPServiceUnavailable(text=f"{problem}.\n")
        return _csv(report_csv(report), f"report-{period.name}")

    async def _trace(self, request: web.Request) -> web.Response:
        if not (identifier := request.query.get("id")):
            raise web.HTTPBadRequest(text="id: give the id of a transaction\n")
        await self._totals()
        account = request.query.get("account")
        found = await self._lookups.run(
            lambda: trace(self._settings, identifier, account, lambda *_: None, _SCAN_OFFSETS_MAX)
        )
        return _json(found.as_json(identifier) | {"partial": found.is_partial})


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _serve(body: bytes, content_type: str) -> _Handler:
    async def handler(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handler


def _json(document: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), content_type="application/json")


def _csv(text: str, name: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="halfcent-{name}.csv"'}
    return web.Response(text=text, content_type="text/csv", headers=headers)


def _choice(request: web.Request, name: str, choices: Collection[str], default: str = "") -> str:
    value = request.query.get(name, default)
    if value not in choices:
        raise web.HTTPBadRequest(text=f"{name}: use one of: {', '.join(choices) or '(none yet)'}\n")
    return value


def _offered_token(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    offered = credentials.strip().encode(errors="surrogateescape")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(offered).partition(b":")[2]
        except ValueError:
            return b""
    return offered if scheme.lower() == "bearer" else b""
