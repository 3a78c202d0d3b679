"""Settling a file's transactions as a worker would, with no Kafka."""

from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import islice

from halfcent.clock import now_ms
from halfcent.files.options import Row
from halfcent.files.seen_ids import SeenIds
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import UNREAD, Transaction
from halfcent.records.warning import EventWarning
from halfcent.reports.totals import Totals
from halfcent.settlement.batch import Batch, Outcome
from halfcent.settlement.settle import Settler
from halfcent.state.carries import Carries
from halfcent.state.charges import Charges
from halfcent.state.ledger import Ledger
from halfcent.state.rows import Rows

_BATCH_ROWS = 2000


def settle_rows(
    rows: Iterable[Row],
    rulebook: Rulebook,
    on_rejection: Callable[[int, Rejection], None],
    may_skip: bool,
    on_warnings: Callable[[int, Iterable[EventWarning]], None] = lambda line, warnings: None,
) -> Totals:
    drift_rows, carry_rows = Rows(0, {}), Rows(0, {})
    ledger = Ledger(drift_rows, {}, 0)
    ledger.adopt_terms(rulebook, {}, 0)
    remaining = iter(rows)
    with closing(SeenIds()) as memory:
        charges = Charges(carry_rows, ledger.progress)
        settler = Settler(rulebook, memory, Carries(carry_rows), charges, ledger)
        while some := list(islice(remaining, _BATCH_ROWS)):
            batch = _batch_of(some)
            settler.settle(batch, now_ms())
            ledger.progress.skipped += batch.outcomes.count(Outcome.SKIPPED)
            for index in batch.indexes_with(Outcome.SETTLED):
                if warnings := batch.transactions[index].warnings:
                    ledger.note_warnings(warnings, f"line {some[index][0]}", 0)
                    on_warnings(some[index][0], warnings)
            for index, why in batch.rejections():
                line, _ = some[index]
                ledger.note_rejection(why, f"line {line}", 0)
                on_rejection(line, why)
    ledger.progress.may_skip = may_skip
    ledger.write(now_ms())
    totals = Totals()
    totals.feed_all(drift_rows.take_changes())
    return totals


def _batch_of(rows: list[Row]) -> Batch:
    batch = Batch([read if isinstance(read, Transaction) else UNREAD for _, read in rows])
    for index, (_, read) in enumerate(rows):
        if not isinstance(read, Transaction):
            batch.outcomes[index] = read or Outcome.SKIPPED
    return batch
