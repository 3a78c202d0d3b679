"""What a decoder's reading depends on besides its mapping, and where its warnings go."""

import logging
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from halfcent.policies.edition import CURRENT_EDITION, Edition
from halfcent.policies.rulebook import Rulebook
from halfcent.records.warning import WARNING_CODES

log = logging.getLogger(__name__)

Warn = Callable[[str, str], object]
"""Takes a kind and a message."""

_KINDS_LOGGED_MAX = 32
_kinds_logged: WeakKeyDictionary[Rulebook, set[str]] = WeakKeyDictionary()


def ignore(kind: str, message: str) -> None:
    pass


def logging_once(rulebook: Rulebook) -> Warn:
    """Log each kind once for all the decoders of these terms: a worker has one to a partition."""
    logged = _kinds_logged.setdefault(rulebook, set())

    def warn(kind: str, message: str) -> None:
        if kind not in logged and len(logged) < _KINDS_LOGGED_MAX:
            logged.add(kind)
            is_last = len(logged) == _KINDS_LOGGED_MAX
            log.warning("%s%s", message, ". No further kind of warning is logged" * is_last)

    return warn


def apart_from_events(warn: Warn) -> Warn:
    """For a caller that shows each transaction's own `warnings` itself."""
    return lambda kind, message: kind.startswith(WARNING_CODES) or warn(kind, message)


class Reading(NamedTuple):
    edition: Edition = CURRENT_EDITION
    keeps_base64_ids: bool = False
    """Whether an id or account that is one of Connect's decimals stays as it is written."""
    warn: Warn = ignore


CURRENT_READING = Reading()


def reading_of(rulebook: Rulebook, first_edition: Edition, warn: Warn) -> Reading:
    """An app keeps the form of ids that it began with, as all that it remembers goes by them."""
    form = rulebook.terms.input.numeric_ids
    keeps_base64_ids = form == "base64" if form else first_edition <= Edition.V0_2
    return Reading(rulebook.edition, keeps_base64_ids, warn)
