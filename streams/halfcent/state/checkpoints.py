"""A partition's earlier counts and sums, from which an audit can begin once events expire."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from xxhash import xxh3_64_hexdigest

from halfcent.money.amounts import EXACT
from halfcent.state import pages, stored
from halfcent.state.rows import Rows
from halfcent.state.stored import CHECKPOINT, SUMS, Checkpoint, Sums
from halfcent.state.tally import APPLIED, COMPARED, Tally

# For a period in seconds, how many of the latest such periods keep their first checkpoint.
_KEPT = {1: 30, 60: 30, 3600: 240, 86_400: 120}


class Checkpoints:
    """Rows are named `checkpoint/COMMIT/SECOND` and `sums/COMMIT/SECOND`."""

    def __init__(self, rows: Rows, names: Iterable[str]) -> None:
        self._rows = rows
        parts = (name.split("/") for name in names if name.startswith(f"{CHECKPOINT}/"))
        self._held = sorted((int(commit), int(second)) for _, commit, second in parts)

    def is_due(self, now_ms: int) -> bool:
        return not self._held or self._held[-1][1] != now_ms // 1000

    def add(self, checkpoint: Checkpoint, sums: Sequence[Sums]) -> None:
        commit, second = checkpoint.commit, checkpoint.next_ms // 1000
        self._rows.set(f"{CHECKPOINT}/{commit}/{second}", stored.encode(checkpoint))
        pages.write(self._rows, f"{SUMS}/{commit}/{second}", sums)
        self._held.append((commit, second))
        kept = set()
        for period, count in _KEPT.items():
            firsts = {held[1] // period: held for held in reversed(self._held)}
            kept.update(sorted(firsts.values())[-count:])
        for commit, second in set(self._held) - kept:
            self._rows.set(f"{CHECKPOINT}/{commit}/{second}", None)
            pages.write(self._rows, f"{SUMS}/{commit}/{second}", [])
        self._held = sorted(kept)


def sums_of(currency: str, tallies: Sequence[Tally]) -> list[Sums]:
    """Sum up one currency's tallies. The digest is a stored format."""
    found = []
    for scope in (APPLIED, COMPARED):
        total, lines = Tally(scope, "", ""), []
        for t in tallies:
            if t.scope == scope and t != Tally.empty(t.key):
                total.add(t)
                lines.append(
                    f"{t.policy} {t.version} {t.count} {t.ties} {t.rounded_up} {t.rounded_down} "
                    + " ".join(map(_by_value, (t.unrounded_total, t.settled_total, t.difference)))
                    + (f" {t.checked} {t.matched} {_by_value(t.deviation)}" if t.checked else "")
                )
        if lines:
            digest = xxh3_64_hexdigest("\n".join(sorted(lines)).encode())
            figures = total.count, total.unrounded_total, total.settled_total
            found.append(Sums(scope, currency, *figures, digest))
    return found


def _by_value(amount: Decimal) -> str:
    return format(EXACT.normalize(EXACT.plus(amount)), "f")
