"""The doubts about one event, and what becomes of the event for them."""

from halfcent.decoding.paths import PATH_LENGTH_MAX, Paths, without_positions
from halfcent.records.rejection import Code
from halfcent.records.transaction import Transaction
from halfcent.records.warning import EventWarning, Gravity

WARNINGS_MAX = 20
"""For one event."""


class Doubts:
    """It keeps one of each kind."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._by_kind: dict[tuple[Code, str], EventWarning] = {}

    def __bool__(self) -> bool:
        return bool(self._by_kind)

    def have(self, gravity: Gravity) -> bool:
        return any(doubt.gravity is gravity for doubt in self._by_kind.values())

    def add(self, code: Code, label: str, problem: str, gravity: Gravity = Gravity.DOUBT) -> None:
        """`problem` gives the cause and the remedy, and the offer of `ignore` is added to it."""
        if self._paths.is_ignored(label):
            return
        known = self._by_kind.get((code, path := _printable(without_positions(label))))
        if known is None or gravity > known.gravity:
            if code is Code.UNREAD_FIELD and path not in self._paths.mapped:
                problem += f', or add "{path}" to ignore under [input] if it changes no amount'
            message = f"{_printable(label)}: {problem}"
            self._by_kind[code, path] = EventWarning(code, path, message, gravity)

    def excuse_figures(self) -> None:
        kept = self._by_kind.items()
        self._by_kind = {kind: doubt for kind, doubt in kept if doubt.gravity > Gravity.FIGURE}

    def attach_to(self, transaction: Transaction, are_rejected: bool) -> None:
        """Refuse it for one that is surely wrong or else for the first, or give it its warnings."""
        found = list(self._by_kind.values())
        sure = [doubt for doubt in found if doubt.gravity is Gravity.SURELY_WRONG]
        if sure or (found and are_rejected):
            transaction.refusal = (sure or found)[0].as_rejection()
        elif not transaction.refusal:
            transaction.warnings = tuple(found[:WARNINGS_MAX])


def _printable(path: str) -> str:
    """A sender chooses these names, and they go into logs and pages."""
    path = path[:PATH_LENGTH_MAX]
    return path if path.isprintable() else repr(path)[1:-1][:PATH_LENGTH_MAX]
