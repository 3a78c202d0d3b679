"""The route for a period's report, its journal and its breakdowns."""

import asyncio
import csv
from collections.abc import Awaitable, Callable, Iterator
from tempfile import TemporaryFile
from typing import IO

import msgspec
from aiohttp import web

from halfcent.archive.breakdown import report_by
from halfcent.client.lineage import apps_with_other_shares
from halfcent.reports.journal import journal_csv
from halfcent.reports.periods import Period, other_shares, parse_period, period_report, report_rows
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings
from halfcent.web.answers import choice, csv_answer, json_answer
from halfcent.web.ration import Ration

_PIECE_CHARACTERS = 256 * 1024


class Reports:
    def __init__(
        self, settings: Settings, totals: Callable[[], Awaitable[Totals]], lookups: Ration
    ) -> None:
        self._settings = settings
        self._totals = totals
        self._lookups = lookups
        self._earlier_apps: dict[str, Totals] | None = None
        """They have ended, so they are read once."""

    async def answer(self, request: web.Request) -> web.StreamResponse:
        period = parse_period("period", request.query.get("period", ""))
        by = request.query.get("by")
        wanted = choice(
            request, "format", ("json", "csv") if by else ("json", "csv", "journal"), "json"
        )
        totals = await self._totals()
        others = await self._others(totals)
        if wanted == "journal":
            text = journal_csv(totals, period, self._settings.accounts, others)
            return csv_answer(text, f"journal-{period.name}")
        shares = other_shares(others, period)
        answer = json_answer(None) if wanted == "json" else csv_answer("", f"report-{period.name}")
        write = _write_json if wanted == "json" else _write_csv
        # A breakdown may have millions of rows, and a slow client must not hold up other lookups.
        with TemporaryFile("w+", encoding="utf-8", newline="") as file:
            if by:
                await self._lookups.run(lambda: self._break_down(period, by, shares, write, file))
            else:
                write(period_report(totals, period) | shares, file)
            return await _stream(request, answer, file)

    async def _others(self, totals: Totals) -> dict[str, Totals]:
        if self._earlier_apps is None and totals.progress and not totals.is_inheriting:
            self._earlier_apps = await asyncio.to_thread(
                apps_with_other_shares, self._settings, totals
            )
        return self._earlier_apps or {}

    def _break_down(
        self,
        period: Period,
        by: str,
        shares: Json,
        write: Callable[[Json, IO[str]], None],
        file: IO[str],
    ) -> None:
        with report_by(self._settings, period, by, "by") as report:
            write(report | shares, file)


def _write_json(report: Json, file: IO[str]) -> None:
    rows: Iterator[Json] | None = report.pop("by", None)
    text = msgspec.json.encode(report).decode()
    if rows is None:
        file.write(text)
        return
    file.write(text.removesuffix("}") + ',"by":[')
    for number, row in enumerate(rows):
        file.write("," * bool(number) + msgspec.json.encode(row).decode())
    file.write("]}")


def _write_csv(report: Json, file: IO[str]) -> None:
    if problem := report.get("by_problem"):  # a CSV file has no place to say so
        raise web.HTTPServiceUnavailable(text=f"{problem}.\n")
    csv.writer(file).writerows(report_rows(report))


async def _stream(request: web.Request, like: web.Response, file: IO[str]) -> web.StreamResponse:
    response = web.StreamResponse(headers=like.headers)
    await response.prepare(request)
    file.seek(0)
    while piece := file.read(_PIECE_CHARACTERS):
        await response.write(piece.encode())
    return response
