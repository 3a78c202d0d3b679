"""What the page is told each second. Its shape follows the page."""

import time
from collections import defaultdict
from decimal import Decimal

from halfcent.clock import now_ms
from halfcent.follower import Follower
from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.policies.calendar import written_day
from halfcent.policies.terms import InputMapping
from halfcent.records.rejection import Code
from halfcent.reports.fit import fit_of, shadow_of
from halfcent.reports.periods import when_final
from halfcent.reports.terms import differing_terms, policies_now
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings
from halfcent.state.tally import APPLIED, COMPARED
from halfcent.web.metrics import WorkerStatus

_LATEST_OF_A_CODE = 3


def dashboard_state(settings: Settings, status: WorkerStatus, follower: Follower) -> Json:
    totals, rulebook, at_ms = follower.totals, settings.rulebook, now_ms()
    budget_month = settings.budget_month(at_ms)
    report = totals.report(settings.budgets, budget_month)
    rows = totals.progress.values()
    since = [row.remembered_since_ms for row in rows if row.remembered_since_ms]
    beyond_tolerance = totals.rejected_by_code()[Code.CHARGED_MISMATCH]
    return {
        "counts": report["counts"],
        "voids": report.get("voids", 0),
        "shadow_count": sum(row.shadow for row in rows),
        **_side(report, beyond_tolerance),
        "shadow": _side(shadow_of(report), beyond_tolerance),
        "decimals": {code: rulebook.decimals.get(code) or 0 for code in totals.currencies()},
        "budgets": report.get("budgets", []),
        "is_budget_monthly": budget_month is not None,
        "policies_now": policies_now(rulebook, at_ms),
        "live_from": rulebook.terms.live_from,
        "now_ms": at_ms,
        "today": written_day(rulebook.calendar.day_of(at_ms)),
        "when_final": when_final(totals, settings.close_after_days),
        "has_archive": settings.archive_url is not None,
        "topic": settings.topic,
        "broker": settings.broker,
        "is_playground": _is_playground(settings),
        "problem": status.problem,
        "stale": follower.is_stale,
        "age_seconds": follower.age_seconds,
        "settled_per_second": follower.settled_per_second,
        "lag": sum(follower.lags.values()),
        "expired": sum(row.expired for row in rows),
        "window_span_seconds": time.time() - max(since) / 1000 if since else None,
        "window_cut_short": totals.cut_short(at_ms),
        "warnings": list(status.warnings.values()),
        "differing_terms": differing_terms(totals),
        "warning_kinds": totals.warning_kinds(),
        "rejections": _rejections(totals),
    }


def _side(report: Json, beyond_tolerance: int) -> Json:
    """Give the live events' part, or the shadow's."""
    currencies = dict.fromkeys(row["currency"] for row in report[APPLIED] + report[COMPARED])
    return {
        APPLIED: report[APPLIED],
        COMPARED: report[COMPARED],
        "fit": fit_of(report, beyond_tolerance),
        "currencies": {code: _summary(report, code) for code in sorted(currencies)},
    }


def _summary(report: Json, currency: str) -> Json:
    by_policy: defaultdict[str, list[Json]] = defaultdict(list)
    for row in report[COMPARED]:
        if row["currency"] == currency:
            by_policy[row["policy"]].append(row)
    applied = _sum([row for row in report[APPLIED] if row["currency"] == currency])
    return applied | {COMPARED: [{"policy": name} | _sum(own) for name, own in by_policy.items()]}


def _sum(rows: list[Json]) -> Json:
    drift = ZERO
    for row in rows:
        drift = EXACT.add(drift, Decimal(row["drift"]))
    return {"count": sum(row["count"] for row in rows), "drift": plain(drift)}


def _rejections(totals: Totals) -> list[Json]:
    """List each code with its latest dead letters. Releases before 0.4 may have kept none."""
    notes = totals.latest_rejections()
    return [
        {
            "code": code,
            "count": count,
            "latest": [note for note in notes if note.code == code][:_LATEST_OF_A_CODE],
        }
        for code, count in totals.rejected_by_code().most_common()
    ]


def _is_playground(settings: Settings) -> bool:
    """Whether nothing suggests that the input is a real system's, so a made-up event may go in."""
    is_tailored = (
        settings.input != InputMapping()
        or settings.adapter
        or settings.live_from
        or settings.settled_topic
        or settings.start_from != Settings().start_from
    )
    return settings.local_broker_port is not None and not is_tailored
