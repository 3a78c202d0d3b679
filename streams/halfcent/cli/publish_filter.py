"""Which rows of a file `publish` sends."""

from collections.abc import Iterable, Iterator, Sequence
from operator import add

from halfcent.cli.file_input import BadRows, WarnedRows
from halfcent.client.publish import encode_transactions
from halfcent.clock import now_ms
from halfcent.files.options import TIME, RowRun
from halfcent.policies.calendar import refusal_of_time
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import UNMAPPED_HEADER, headers_size
from halfcent.records.rejection import Rejection, invalid
from halfcent.records.transaction import RECORD_BYTES_MAX, Transaction, keys_of
from halfcent.settlement.batch import Batch
from halfcent.settlement.reading import too_large
from halfcent.settlement.review import NO_MEMORY, Memory, Review

Records = tuple[list[bytes], list[bytes]]
"""Keys, and their values."""

_HEADER_BYTES = headers_size([UNMAPPED_HEADER])


class PublishFilter:
    """Lets through the rows that a worker would not reject, and reports the others."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._time_path = rulebook.terms.input.time or TIME
        self.bad = BadRows()
        self.warned = WarnedRows()
        self.skipped = 0

    def records(self, runs: Iterable[RowRun], memory: Memory = NO_MEMORY) -> Iterator[Records]:
        """With a memory, an id that the rows use in two ways is caught too."""
        for run in runs:
            keys, values = self._records_to_send(run, memory)
            if keys:
                yield keys, values

    def _records_to_send(self, run: RowRun, memory: Memory) -> Records:
        lines: list[int] = []
        transactions: list[Transaction] = []
        bad: dict[int, Rejection] = {}
        now = now_ms()
        for line, content in zip(*run, strict=True):
            if content is None:
                self.skipped += 1
            elif isinstance(content, Rejection):
                bad[line] = content
            elif content.is_cancellation:
                problem = "only an adapter can say so; send this record to the topic as it is"
                bad[line] = invalid("cancelled", problem)
            elif content.states_time and (
                why := refusal_of_time(self._time_path, content.time_ms, now)
            ):
                bad[line] = why  # such a time may be beyond what a record can state
            else:
                lines.append(line)
                transactions.append(content)
        keys, values = keys_of(transactions), encode_transactions(transactions)
        refusals = self._refusals(transactions, keys, values, memory) if transactions else {}
        bad |= {lines[at]: why for at, why in refusals.items()}
        warned = {lines[at]: t.warnings for at, t in enumerate(transactions) if t.warnings}
        for line in sorted(bad | warned):
            if line in bad:
                self.bad.report(f"line {line}", bad[line])
            else:
                self.warned.report(f"line {line}", warned[line])
        for at in sorted(refusals, reverse=True):
            del keys[at], values[at]
        return keys, values

    def _refusals(
        self,
        transactions: list[Transaction],
        keys: Sequence[bytes],
        values: Sequence[bytes],
        memory: Memory,
    ) -> dict[int, Rejection]:
        batch = Batch(transactions)
        for at, size in enumerate(map(add, map(len, keys), map(len, values))):
            if size + _HEADER_BYTES > RECORD_BYTES_MAX:
                batch.outcomes[at] = too_large(size + _HEADER_BYTES, RECORD_BYTES_MAX)
        Review(self._rulebook, batch).decide(batch.undecided(), memory, 0)
        return dict(batch.rejections())
