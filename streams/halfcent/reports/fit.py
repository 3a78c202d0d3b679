"""Which compared policy best explains what the sender charged. Commands and the page both ask."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from halfcent.money.amounts import EXACT, plain
from halfcent.reports.totals import Json
from halfcent.state.tally import IN_SHADOW


class Standing(Struct):
    """One policy, in all its versions and currencies."""

    policy: str
    checked: int = 0
    matched: int = 0
    deviations: dict[str, str] = {}
    """By currency."""

    @property
    def share(self) -> Fraction:
        return Fraction(self.matched, self.checked or 1)


class Fit(Struct):
    verdict: str
    fitting: list[str] = []
    """The compared policies that match every charged amount."""
    applied: list[Standing] = []
    compared: list[Standing] = []
    """The best is first. Both lists are empty where they would mislead."""


def shadow_of(report: Json) -> Json:
    """Give the shadow's part of a report, in the shape of the live part."""
    return {live: report.get(scope, []) for live, scope in IN_SHADOW.items()}


def best_first(compared: list[Json]) -> list[Json]:
    """Order rows by their policy's share of matches in all currencies, or else leave them."""
    standings = _standings(compared)
    if not any(own.matched for own in standings):
        return compared
    places = {own.policy: place for place, own in enumerate(standings)}
    return sorted(compared, key=lambda row: places.get(row["policy"], len(places)))


def fit_of(report: Json, beyond_tolerance: int) -> Fit | None:
    """Give None if no event says what was charged.

    The events beyond `charged_tolerance` are in no tally, and are the very ones that speak against
    the applied policy. So with any of them, no policy is said to fit.
    """
    applied, compared = _standings(report["applied"]), _standings(report["compared"])
    checked, matched = sum(own.checked for own in applied), sum(own.matched for own in applied)
    if beyond_tolerance:
        return Fit(
            f"Which policy fits is not known: charged_tolerance rejects {beyond_tolerance:,} of the"
            f" {checked + beyond_tolerance:,} charged amounts, and no policy is held against those."
            " Compare without that setting, as with `halfcent compare --from-topic`."
        )
    if not checked:
        return None
    fitting = [own.policy for own in compared if own.matched == checked]
    verdict = _verdict(fitting, compared, checked)
    verdict += f" As configured, halfcent matches {matched:,} of {checked:,}."
    return Fit(verdict, fitting, applied, compared)


def _verdict(fitting: list[str], compared: list[Standing], checked: int) -> str:
    events = f"all {checked:,} charged amounts" if checked > 1 else "the one charged amount"
    if len(fitting) > 1:
        return (
            f"Several policies fit equally: {_listed(fitting)} each match {events}. "
            "These events cannot tell them apart."
        )
    if fitting and len(compared) == 1:
        return (
            f"{fitting[0]} matches {events}, but no other policy was held against them. "
            "Others may match too: see `halfcent compare --policy all`."
        )
    if fitting:
        return f"{fitting[0]} fits: it matches {events}, and no other compared policy does."
    verdict = f"No compared policy fits {events}."
    if compared and (best := compared[0]).matched:
        closest = [own.policy for own in compared if _rank(own) == _rank(best)]
        verdict += f" The closest {'are' if closest[1:] else 'is'} {_listed(closest)}"
        verdict += f", with {best.matched:,}"
        verdict += f" of the {best.checked:,} compared." if best.checked < checked else "."
    return verdict


def _standings(rows: Iterable[Json]) -> list[Standing]:
    by_policy: dict[str, Standing] = {}
    for row in (row for row in rows if "checked" in row):
        own = by_policy.setdefault(row["policy"], Standing(row["policy"]))
        own.checked, own.matched = own.checked + row["checked"], own.matched + row["matched"]
        before = Decimal(own.deviations.get(row["currency"], 0))
        own.deviations[row["currency"]] = plain(EXACT.add(before, Decimal(row["deviation"])))
    return sorted(by_policy.values(), key=_rank)


def _rank(standing: Standing) -> tuple[Fraction, int]:
    return -standing.share, -standing.checked


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]
