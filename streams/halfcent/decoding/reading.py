"""What a decoder's reading depends on besides its mapping, and where its warnings go."""

import logging
from typing import NamedTuple
from weakref import WeakKeyDictionary

from halfcent.policies.edition import CURRENT_EDITION, Edition
from halfcent.policies.rulebook import Rulebook
from halfcent.state.stored import StoredTerms

log = logging.getLogger(__name__)

_KINDS_LOGGED_MAX = 32
_kinds_logged: WeakKeyDictionary[Rulebook, set[str]] = WeakKeyDictionary()


def log_once(rulebook: Rulebook, kind: str, message: str) -> None:
    """Log each kind once for all the decoders of these terms: a worker has one to a partition."""
    logged = _kinds_logged.setdefault(rulebook, set())
    if kind not in logged and len(logged) < _KINDS_LOGGED_MAX:
        logged.add(kind)
        is_last = len(logged) == _KINDS_LOGGED_MAX
        log.warning("%s%s", message, ". No further kind of warning is logged" * is_last)


class Reading(NamedTuple):
    edition: Edition = CURRENT_EDITION
    keeps_base64_ids: bool = False
    """Whether an id or account that is one of Connect's decimals stays as it is written."""
    snapshots_until_ms: int = 2**63
    """Until then the app forgets no id, so a snapshot cannot have a row paid twice."""


CURRENT_READING = Reading()


def reading_of(rulebook: Rulebook, first: StoredTerms | None) -> Reading:
    """An app keeps the form of ids that it began with, as all that it remembers goes by them."""
    first_edition = first.edition_in_force if first else rulebook.edition
    form = rulebook.terms.input.numeric_ids
    keeps_base64_ids = form == "base64" if form else first_edition <= Edition.V0_2
    reading = Reading(rulebook.edition, keeps_base64_ids)
    if first is None:
        return reading
    window_ms = rulebook.terms.duplicate_window_seconds * 1000
    return reading._replace(snapshots_until_ms=first.since_ms + window_ms)
