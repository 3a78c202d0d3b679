"""Warning of a rule that tests a field which the events do not have, and so never applies."""

import logging
from collections.abc import Iterable, Sequence

from halfcent.decoding.absent_paths import RulePathSearch
from halfcent.policies.terms import Rule
from halfcent.records.transaction import Transaction

log = logging.getLogger(__name__)

_EVENTS_LOOKED_AT = 1000


class RulePathWatch:
    """Looks at a worker's first events, and warns once of each path.

    A path that is like one in the events is named at once. Any other may just be rare, so it waits.
    """

    def __init__(self, rules: Iterable[Rule]) -> None:
        self._search = RulePathSearch(rules)
        self._events_left = _EVENTS_LOOKED_AT

    def look_at(self, transactions: Sequence[Transaction]) -> None:
        if not (self._events_left and self._search.unseen):
            return
        sample = transactions[: self._events_left]
        self._events_left -= len(sample)
        self._search.look_at_all(sample)
        for absent in self._search.absent():
            if absent.nearest or not self._events_left:
                log.warning("A rule may never apply. %s", absent)
                del self._search.unseen[absent.setting]
