"""The route for a period's report, its journal and its breakdowns."""

import asyncio
import csv
from collections.abc import Awaitable, Callable, Iterator
from contextlib import nullcontext
from functools import partial
from tempfile import TemporaryFile
from typing import IO, cast

import msgspec
from aiohttp import web

from halfcent.archive.breakdown import report_by
from halfcent.archive.journal import journal_of
from halfcent.client.lineage import apps_with_other_shares
from halfcent.errors import ConfigError
from halfcent.reports.journal import journal_rows
from halfcent.reports.periods import (
    Period,
    is_final,
    other_shares,
    parse_period,
    period_report,
    report_rows,
)
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings
from halfcent.web.answers import choice, csv_answer, csv_encoding, json_answer
from halfcent.web.ration import Ration

_PIECE_BYTES = 256 * 1024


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
        by = [own for own in request.query.getall("by", []) if own]
        wanted = choice(request, "format", ("json", "csv", "journal"), "json")
        if wanted == "journal" and len(by) > 1:
            raise ConfigError("by: a journal takes one")
        totals = await self._totals()
        others = await self._others(totals)
        words = ["journal" if wanted == "journal" else "report", period.name]
        words += [f"by-{own}" for own in by] + ["not-final"] * (not is_final(totals, period))
        answer = json_answer(None) if wanted == "json" else csv_answer(b"", "-".join(words))
        encoding = "utf-8" if wanted == "json" else csv_encoding(request)
        accounts = self._settings.accounts
        # A breakdown may have millions of rows, and a slow client must not hold up other lookups.
        with TemporaryFile("w+", encoding=encoding, newline="") as file:
            if wanted == "journal":
                write = partial(self._write_journal, totals, period, by, others, file)
            else:
                shares = other_shares(others, period)
                write = partial(self._write_report, totals, period, by, shares, wanted, file)
            if by or (wanted == "journal" and (accounts.tax or accounts.parties)):
                await self._lookups.run(write)
            else:
                write()
            file.flush()
            return await _stream(request, answer, cast(IO[bytes], file.buffer))

    async def _others(self, totals: Totals) -> dict[str, Totals]:
        if self._earlier_apps is None and totals.progress and not totals.is_inheriting:
            self._earlier_apps = await asyncio.to_thread(
                apps_with_other_shares, self._settings, totals
            )
        return self._earlier_apps or {}

    def _write_journal(
        self,
        totals: Totals,
        period: Period,
        by: list[str],
        others: dict[str, Totals],
        file: IO[str],
    ) -> None:
        with journal_of(self._settings, totals, period, next(iter(by), None), others) as postings:
            csv.writer(file).writerows(journal_rows(postings, has_groups=bool(by)))

    def _write_report(
        self,
        totals: Totals,
        period: Period,
        by: list[str],
        shares: Json,
        wanted: str,
        file: IO[str],
    ) -> None:
        with (
            report_by(self._settings, period, by, "by")
            if by
            else nullcontext(period_report(totals, period))
        ) as report:
            if wanted == "json":
                _write_json(report | shares, file)
            elif (problem := report.get("by_problem")) and not report.get("by_so_far"):
                # A CSV file can say that it is not final, but not that it is wrong.
                raise web.HTTPServiceUnavailable(text=f"{problem}.\n")
            else:
                csv.writer(file).writerows(report_rows(report, len(by)))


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


async def _stream(request: web.Request, like: web.Response, file: IO[bytes]) -> web.StreamResponse:
    response = web.StreamResponse(headers=like.headers)
    await response.prepare(request)
    file.seek(0)
    while piece := file.read(_PIECE_BYTES):
        await response.write(piece)
    return response
