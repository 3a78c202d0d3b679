"""The oracle's account of how long each charge and refund must be remembered."""

import json

from tests.support.model_calendar import DAY_MS


def charge_in(key):
    """Give the account and id, if the key is of a charge's or a refund's row."""
    _, kind, name = key.decode().split("/", 2)
    return tuple(json.loads(name)) if kind == "charge" else None


class Lifetimes:
    def __init__(self):
        self._until_ms = {}
        self.deleted = set()
        """Those whose rows a commit has deleted. They must never be back."""

    def add(self, identity, at_ms, days):
        self._until_ms[identity] = at_ms + days * DAY_MS
        self.deleted.discard(identity)

    def had_ended(self, identity, time_ms):
        return self._until_ms.get(identity, time_ms) < time_ms
