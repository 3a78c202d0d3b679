"""Answers that read the archive or search Kafka, on the processor that settling needs too."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from aiohttp import web

from halfcent.archive.breakdown import report_by
from halfcent.reports.periods import Period
from halfcent.reports.totals import Json
from halfcent.settings.model import Settings
from halfcent.trace.story import trace
from halfcent.web.ration import Busy, Ration

_Result = TypeVar("_Result")

SCAN_OFFSETS_MAX = 200_000
"""How far back in each topic a search by id looks. The archive has what is older."""
_SHARE = 0.5
_WAIT_SECONDS_MAX = 30


class Lookups:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._ration = Ration(_SHARE, _WAIT_SECONDS_MAX)

    async def breakdown(self, period: Period, by: str) -> Json:
        return await self._in_turn(partial(report_by, self._settings, period, by, "by"))

    async def trace(self, identifier: str, account: str | None) -> Json:
        found = await self._in_turn(
            lambda: trace(self._settings, identifier, account, lambda *_: None, SCAN_OFFSETS_MAX)
        )
        return found.as_json(identifier) | {"partial": found.is_partial}

    async def _in_turn(self, job: Callable[[], _Result]) -> _Result:
        try:
            return await self._ration.run(job)
        except Busy:
            raise web.HTTPTooManyRequests(
                text="Too many searches and breakdowns are waiting. Try again shortly.\n",
                headers={"Retry-After": "5"},
            ) from None
