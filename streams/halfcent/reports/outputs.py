"""Which records of the settled and rejected topics are an app's.

Apps may share those topics, one after another or side by side. Offsets tell apart those that
followed each other, and a header those that ran together. Releases before 0.4 wrote no header.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from halfcent.records.topic_id import topic_name
from halfcent.reports.totals import Totals
from halfcent.state.stored import StoredTerms

SETTLED, REJECTED = ROLES = ("settled", "rejected")


def shadow_of(settled_topic: str) -> str:
    return f"{settled_topic}.shadow"


def shadow_topics(totals: Totals) -> list[str]:
    """Name those that the books have had."""
    names = (
        shadow_of(topic_name(terms.outputs[SETTLED]))
        for number in totals.progress
        for terms in totals.terms(number)
        if terms.terms.live_from
    )
    return list(dict.fromkeys(names))


def apps_of_books(totals: Totals, app_id: str) -> list[str]:
    """List the apps whose events an app's totals count, oldest first. It is the last itself."""
    predecessor = totals.predecessor()
    return [*(predecessor.books if predecessor else ()), app_id]


def topics_used(totals: Totals, role: str) -> Counter[str]:
    """Count what the books have written to each topic in a role, by its id, oldest first."""
    used: Counter[str] = Counter()
    for number, progress in totals.progress.items():
        history = totals.terms(number)
        counts = [t.settled - t.shadow if role == SETTLED else t.rejected for t in history]
        live = progress.settled - progress.shadow
        counts.append(live if role == SETTLED else sum(progress.rejected.values()))
        for terms, (first, end) in zip(history, pairwise(counts), strict=True):
            used[_outputs(terms, progress.topic_ids)[role]] += end - first
    return used


def output_topics(totals: Totals) -> dict[str, str]:
    """Give the name of every topic that the books have had, with its role."""
    return {topic_name(topic_id): role for role in ROLES for topic_id in topics_used(totals, role)}


def last_settled_topics(totals: Totals) -> set[str]:
    """Name the topics that the partitions last wrote their events to."""
    return {
        topic_name(_outputs(totals.terms(number)[-1], progress.topic_ids)[SETTLED])
        for number, progress in totals.progress.items()
    }


def own_floors(totals: Totals) -> dict[str, int]:
    """Give the first offset that is the app's own, by `NAME:ID/PARTITION`, where it is not 0."""
    ends = {at: end for start in totals.starts().values() for at, end in start.outputs.items()}
    first_ids = [row.topic_ids[role] for row in totals.progress.values() for role in ROLES]
    return _with_ids(ends, [*_all_ids(totals)[::-1], *first_ids])


def book_floors(totals: Totals) -> dict[str, int]:
    """Give the same for the oldest app of its books."""
    shares = [start.predecessor for start in totals.starts().values()]
    if not any(share and share.books for share in shares):
        return own_floors(totals)
    return {at: end for share in shares if share for at, end in share.outputs.items()}


def own_end(totals: Totals, topic_id: str, partition: int, end: int) -> int:
    """Cut a partition's end back to where another app took over, if one has."""
    successor = totals.successor()
    ends = _with_ids(successor.outputs if successor else {}, _all_ids(totals))
    is_handed_over = any(topic_name(place) == topic_name(topic_id) for place in ends)
    # A partition that was added since, or a topic that was made again, is all the successor's.
    return min(end, ends.get(f"{topic_id}/{partition}", 0)) if is_handed_over else end


def _outputs(terms: StoredTerms, first_ids: dict[str, str]) -> dict[str, str]:
    return terms.outputs or first_ids


def _all_ids(totals: Totals) -> list[str]:
    return [topic_id for role in ROLES for topic_id in topics_used(totals, role)]


def _with_ids(ends: Mapping[str, int], topic_ids: list[str]) -> dict[str, int]:
    """Formats 2 and 3 name a topic with no id. That of its name which is listed last is meant."""
    by_name = {topic_name(topic_id): topic_id for topic_id in topic_ids}
    found = {}
    for place, end in ends.items():
        topic, _, partition = place.partition("/")
        found[f"{topic if ':' in topic else by_name.get(topic, f'{topic}:')}/{partition}"] = end
    return found
