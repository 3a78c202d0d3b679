"""The events that do not settle at what their sender charged, as CSV."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from halfcent.errors import ConfigError
from halfcent.files.compare import Placed
from halfcent.money.amounts import EXACT, plain, trimmed
from halfcent.records.rejection import Code
from halfcent.reports.history import as_text
from halfcent.settlement.groups import Group

_OF_THE_INPUT = ("source", "id", "account", "amount", "currency", "charged")
_OF_THE_OUTCOME = ("settled_amount", "settled_currency", "deviation", "policy", "rejection")


class Deviations:
    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file)
        self._writer.writerow([*_OF_THE_INPUT, *_OF_THE_OUTCOME])
        self.count = 0

    def add(self, placed: Placed, groups: list[Group]) -> None:
        outcomes = {
            index: ["", "", "", "", why.message]
            for index, why in placed.batch.rejections()
            if why.code is Code.CHARGED_MISMATCH
        }
        for group in groups:
            outcomes.update(_deviating(group))
        for index in sorted(outcomes):
            t = placed.batch.transactions[index]
            names = map(as_text, (placed.source(index), t.id, t.account or ""))
            self._writer.writerow([*names, t.amount, t.currency, t.charged, *outcomes[index]])
        self.count += len(outcomes)


def _deviating(group: Group) -> Iterator[tuple[int, list[str]]]:
    step, policy = group.plan.step, as_text(group.plan.name)
    columns = group.indexes, group.rounded.settled, group.charged
    for index, settled, charged in zip(*columns, strict=True) if group.charged else ():
        if charged is not None and settled != charged:
            deviation = trimmed(EXACT.subtract(settled, charged), step.decimals)
            yield index, [plain(settled), step.currency, plain(deviation), policy, ""]


@contextmanager
def open_deviations(name: str, input_name: str | None) -> Iterator[Deviations]:
    path = Path(name)
    if input_name not in (None, "-") and path.exists() and path.samefile(input_name or ""):
        raise ConfigError(f"--deviations: {name} is the input; name another file")
    try:
        file = path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
    except OSError as error:
        raise ConfigError(f"--deviations: cannot write {name}: {error.strerror}") from None
    with file:
        yield Deviations(file)
