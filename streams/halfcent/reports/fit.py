"""Which compared policy best explains what the sender charged."""

from collections import Counter

from halfcent.reports.totals import Json
from halfcent.state.tally import IN_SHADOW


def shadow_of(report: Json) -> Json:
    """Give the shadow's part of a report, in the shape of the live part."""
    return {live: report.get(scope, []) for live, scope in IN_SHADOW.items()}


def best_first(compared: list[Json]) -> list[Json]:
    """Order rows by their policy's matches in all currencies. With none, the order stays."""
    matches = _matches(compared)
    if not matches.total():
        return compared
    places = {policy: place for place, (policy, _) in enumerate(matches.most_common())}
    return sorted(compared, key=lambda row: places[row["policy"]])


def describe_fit(report: Json, beyond_tolerance: int) -> str | None:
    """Give None if no event says what was charged.

    The events beyond `charged_tolerance` are in no tally, and are the very ones that speak against
    the applied policy. So with any of them, no policy is said to fit.
    """
    checked = sum(row.get("checked", 0) for row in report["applied"])
    if beyond_tolerance:
        return (
            f"Which policy fits is not known: charged_tolerance rejects {beyond_tolerance:,} of the"
            f" {checked + beyond_tolerance:,} charged amounts, and no policy is held against those."
            " Run `halfcent compare` without that setting."
        )
    if not checked:
        return None
    matches = _matches(report["compared"])
    most = max(matches.values(), default=0)
    *others, last = [policy for policy, count in matches.items() if count == most] or [""]
    best = f"{', '.join(others)} and {last}" if others else last
    events = f"all {checked:,} charged amounts" if checked > 1 else "the one charged amount"
    if most == checked and others:
        fit = f"Several policies fit equally: {best} each match {events}."
        fit += " These events cannot tell them apart."
    elif most == checked and len(matches) == 1:
        fit = f"{best} matches {events}, but no other policy was held against them."
        fit += " Others may match too: see `halfcent compare --policy all`."
    elif most == checked:
        fit = f"{best} fits: it matches {events}, and no other compared policy does."
    else:
        fit = f"No compared policy fits {events}."
        if most:
            fit += f" The closest {'are' if others else 'is'} {best}, with {most:,}."
    applied = _matches(report["applied"]).total()
    return f"{fit} As configured, halfcent matches {applied:,} of {checked:,}."


def _matches(rows: list[Json]) -> Counter[str]:
    matches: Counter[str] = Counter()
    for row in rows:
        matches[row["policy"]] += row.get("matched", 0)
    return matches
