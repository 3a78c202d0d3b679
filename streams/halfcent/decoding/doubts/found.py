"""The doubts about one event, and what becomes of the event for them."""

from halfcent.decoding.paths import PATH_LENGTH_MAX, Paths, without_positions
from halfcent.records.rejection import Code
from halfcent.records.transaction import Transaction
from halfcent.records.warning import EventWarning

WARNINGS_MAX = 20
"""For one event."""


class Doubts:
    """It keeps one of each kind."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._by_kind: dict[tuple[Code, str], EventWarning] = {}

    def __bool__(self) -> bool:
        return bool(self._by_kind)

    @property
    def has_sure_one(self) -> bool:
        return any(warning.is_surely_wrong for warning in self._by_kind.values())

    def add(self, code: Code, label: str, problem: str, is_surely_wrong: bool = False) -> None:
        """`problem` gives the cause and the remedy, and the offer of `ignore` is added to it."""
        if self._paths.is_ignored(label):
            return
        known = self._by_kind.get((code, path := _printable(without_positions(label))))
        if known is None or (is_surely_wrong and not known.is_surely_wrong):
            if code is Code.UNREAD_FIELD:
                problem += f', or add "{path}" to ignore under [input] if it changes no amount'
            message = f"{_printable(label)}: {problem}"
            self._by_kind[code, path] = EventWarning(code, path, message, is_surely_wrong)

    def attach_to(self, transaction: Transaction, is_strict: bool) -> None:
        """Give it its warnings, or refuse it for the gravest of them."""
        if not self._by_kind:
            return
        found = sorted(self._by_kind.values(), key=lambda warning: not warning.is_surely_wrong)
        if found[0].is_surely_wrong or is_strict:
            transaction.refusal = found[0].as_rejection()
        elif not transaction.refusal:
            transaction.warnings = tuple(found[:WARNINGS_MAX])


def _printable(path: str) -> str:
    """A sender chooses these names, and they go into logs and pages."""
    path = path[:PATH_LENGTH_MAX]
    return path if path.isprintable() else repr(path)[1:-1][:PATH_LENGTH_MAX]
