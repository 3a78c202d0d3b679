"""How an app's stored terms have changed, and how a configuration differs from them."""

from collections.abc import Iterator

import msgspec

from halfcent.policies.calendar import date_of
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.policy import Policy
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import Terms
from halfcent.records.event import written_second
from halfcent.records.topic_id import topic_name
from halfcent.reports.totals import Json, Totals
from halfcent.state.live_from import check_live_from
from halfcent.state.stored import FORWARD, TOTAL, StoredTerms, partition_of
from halfcent.state.tally import APPLIED, SHADOW

_SHOWN_MAX = 200


def terms_history(totals: Totals) -> list[Json]:
    """List each change once, oldest first, with where each partition of the input met it."""
    by_change: dict[tuple[int, bytes], Json] = {}
    for number in sorted(totals.progress):
        history, seen = totals.terms(number), list[bytes]()
        for before, after in zip([None, *history], history, strict=False):
            changes = _differences(_settings_of(before), _settings_of(after))
            if before and not changes:
                continue
            seen.append(text := msgspec.json.encode([before is None, changes]))
            at = written_second(after.since_ms)
            blank = {
                "from": at,
                "until": at,
                "offsets": {},
                "changes": changes,
                "first": not before,
            }
            entry = by_change.setdefault((seen.count(text), text), blank)
            entry["from"], entry["until"] = min(entry["from"], at), max(entry["until"], at)
            for origin, offset in after.offsets.items():
                if origin != FORWARD:
                    entry["offsets"][str(partition_of(number, origin))] = offset
    return sorted(by_change.values(), key=lambda entry: (entry["from"], not entry["first"]))


def policies_now(rulebook: Rulebook, now_ms: int) -> Json:
    """Say which policy an event of this moment gets, unless it names one."""
    policy, by_rules = rulebook.default_policy, []
    for rule in rulebook.rules:
        if rule.times_ms is None or now_ms in rule.times_ms:
            if not rule.conditions:
                policy = rule.policy
                break
            by_rules.append(rule.policy)
    return {
        "policy": policy,
        "description": rulebook.policies[policy].describe(),
        "by_rules": [name for name in dict.fromkeys(by_rules) if name != policy],
    }


def differing_terms(totals: Totals) -> list[str]:
    """Say in what the partitions' latest terms differ. It is empty if they agree."""
    latest = [terms for number in sorted(totals.progress) for terms in totals.terms(number)[-1:]]
    latest.sort(key=lambda terms: terms.since_ms)
    for terms in latest[:-1]:
        if terms.terms != latest[-1].terms or terms.edition != latest[-1].edition:
            return list(map(describe, _differences(_settings_of(terms), _settings_of(latest[-1]))))
    return []


def departures(rulebook: Rulebook, totals: Totals) -> list[str]:
    """Say how a configuration differs from the terms that were stored last."""
    latest = [terms for number in totals.progress for terms in totals.terms(number)[-1:]]
    if not latest:
        return []
    last = max(latest, key=lambda terms: terms.since_ms)
    return list(map(describe, _differences(_flat(last.terms), _flat(rulebook.terms))))


def carries_left_behind(rulebook: Rulebook, totals: Totals) -> list[str]:
    """A carry belongs to one version of its policy. Those left behind earlier are not named."""
    in_force = {
        (name, version)
        for number in totals.progress
        for terms in totals.terms(number)[-1:]
        for name, (version, policy) in terms.versions.items()
        if policy.kind(Carry)
    }
    configured = {(name, policy.version) for name, policy in rulebook.policies.items()}
    return [
        f"the carries of policy {tally.policy} ({tally.version}) in {currency} stay behind, with a "
        f"drift of {tally.drift:f} that no later event works off"
        for currency in totals.currencies()
        for tally in totals.tallies(TOTAL, currency)
        if tally.scope in (APPLIED, SHADOW)
        and (tally.policy, tally.version) in in_force - configured
    ]


def check_app_live_from(rulebook: Rulebook, totals: Totals) -> None:
    """Raises ConfigError. Releases before 0.4 noted no times, so there the days booked count."""
    has_old_events = any(
        terms.edition_in_force < rulebook.edition
        for n in totals.progress
        for terms in totals.terms(n)[:1]
    )
    day = totals.first_booked_day() if has_old_events and rulebook.terms.live_from else None
    first_ms = None if day is None else rulebook.calendar.time_ms(date_of(day))
    check_live_from(rulebook, totals.progress.values(), first_ms)


def describe(change: Json) -> str:
    before, after = (
        "unset" if own is None else msgspec.json.encode(own).decode()[:_SHOWN_MAX]
        for own in (change["from"], change["to"])
    )
    return f"{change['setting']}: {before} -> {after}"


def _settings_of(stored: StoredTerms | None) -> dict[str, object]:
    if stored is None:
        return _flat(Terms())
    outputs = {f"{role}_topic": topic_name(topic) for role, topic in stored.outputs.items()}
    return _flat(stored.terms) | outputs | {"release": f"0.{stored.edition_in_force}"}


def _flat(terms: Terms) -> dict[str, object]:
    """Give each setting by its name. Of a policy, those at their defaults are left out."""
    unset = msgspec.to_builtins(Policy())

    def within(prefix: str, tree: Json) -> Iterator[tuple[str, object]]:
        for name, value in tree.items():
            if isinstance(value, dict):
                yield from within(f"{prefix}{name}.", value)
            elif not (prefix.startswith("policies.") and unset.get(name) == value):
                yield prefix + name, value

    versions = {f"policies.{name}.version": own.version for name, own in terms.policies.items()}
    return dict(within("", msgspec.to_builtins(terms))) | versions


def _differences(before: dict[str, object], after: dict[str, object]) -> list[Json]:
    return [
        {"setting": name, "from": before.get(name), "to": after.get(name)}
        for name in sorted(before.keys() | after.keys())
        if before.get(name) != after.get(name)
    ]
