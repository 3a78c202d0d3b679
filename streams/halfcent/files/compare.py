"""Settling a file's transactions as a worker would, with no Kafka."""

from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import islice

from halfcent.files.memory import DiskMemory
from halfcent.files.options import Row
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.reports.totals import Totals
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
) -> Totals:
    drift_rows, carry_rows = Rows(0, {}), Rows(0, {})
    ledger = Ledger(drift_rows, {}, 0)
    ledger.adopt_terms(rulebook, {}, 0)
    remaining = iter(rows)
    with closing(DiskMemory()) as memory:
        charges = Charges(carry_rows, ledger.progress)
        settler = Settler(rulebook, memory, Carries(carry_rows), charges, ledger)
        while batch := list(islice(remaining, _BATCH_ROWS)):
            rejected = [(line, why) for line, why in batch if isinstance(why, Rejection)]
            read = [(line, content) for line, content in batch if isinstance(content, Transaction)]
            ledger.progress.skipped += len(batch) - len(read) - len(rejected)
            settlement = settler.settle([content for _, content in read], [0] * len(read), 0)
            rejected += [(read[position][0], why) for position, why in settlement.rejected.items()]
            for line, why in sorted(rejected, key=lambda pair: pair[0]):
                ledger.note_rejection(why, f"line {line}", 0)
                on_rejection(line, why)
    ledger.progress.may_skip = may_skip
    ledger.write(0)
    totals = Totals()
    totals.feed_all(drift_rows.take_changes())
    return totals
