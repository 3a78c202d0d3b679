"""Finding the apps that have handed an input on to each other."""

import logging

from halfcent.client import connect
from halfcent.client.log import KafkaLog, catch_up, open_log, places_of, totals_in
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.policies.edition import V0_4
from halfcent.records.topic_id import topic_name
from halfcent.reports.outputs import SETTLED, apps_of_books, book_floors, topics_used
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings

log = logging.getLogger(__name__)


def with_successors(settings: Settings, kafka: KafkaLog) -> list[tuple[Settings, Totals]]:
    """Give an app, and each that has taken over since. Open transactions are waited for."""
    totals = Totals(keeps_checkpoints=True)
    for place in places_of(kafka, settings.topics.drift):
        catch_up(totals, kafka, place, kafka.start(place), kafka.end)
    successor = totals.successor()
    later = with_successors(settings.of_app(successor.app_id), kafka) if successor else []
    return [(settings, totals), *later]


def apps_with_other_shares(settings: Settings, totals: Totals) -> dict[str, Totals]:
    """Give the totals of the apps before and after this one that its books leave out.

    Before release 0.4, a take-over into the same settled topic began new books. Blocks.
    """
    successor = totals.successor()
    has_later = successor is not None and not successor.has_books
    if not (has_later or _may_follow_other_books(totals)):
        return {}
    with open_log(settings) as kafka:
        found = _earlier_books(settings, kafka, totals)
        for own, later in with_successors(settings, kafka)[1:] if has_later else ():
            if not ((successor := later.successor()) and successor.has_books):
                found[own.app_id] = later
    own_topics = _settled_topics(totals)
    return {app_id: other for app_id, other in found.items() if _settled_topics(other) & own_topics}


def _may_follow_other_books(totals: Totals) -> bool:
    editions = (totals.terms(number)[0].edition_in_force for number in totals.progress)
    return bool(book_floors(totals)) and min(editions, default=V0_4) < V0_4


def _earlier_books(settings: Settings, kafka: KafkaLog, totals: Totals) -> dict[str, Totals]:
    """Only the old app recorded such a take-over, so every app on the cluster is asked."""
    if not _may_follow_other_books(totals):
        return {}
    suffix = settings.topics.drift.removeprefix(settings.app_id)
    with connect.admin(settings) as client:
        names = [name for name in client.list_topics() if name.endswith(suffix)]
    by_successor = {}
    for name in set(names) - {settings.topics.drift}:
        try:
            other = totals_in(kafka, name)
        except UnreachableError:
            raise
        except HalfcentError as error:
            log.warning("%s may hold a share of this app's months, but: %s", name, error)
            continue
        if successor := other.successor():
            by_successor[successor.app_id] = name.removesuffix(suffix), other
    found, app_id = {}, apps_of_books(totals, settings.app_id)[0]
    while app_id in by_successor:
        app_id, found[app_id] = by_successor.pop(app_id)
    return found


def _settled_topics(totals: Totals) -> set[str]:
    return set(map(topic_name, topics_used(totals, SETTLED)))
