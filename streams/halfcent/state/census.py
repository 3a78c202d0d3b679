"""Proving that tables read back from Kafka hold no row that was deleted.

Kafka drops the record of a deletion after a while. A store that was left behind, or a replay that
is slow, can then keep a forgotten charge and refund it again. Kafka never drops the latest value
of a row that exists, so such a reading has too many rows, and counting them finds it out.
"""

from collections.abc import Mapping

from halfcent.state.stored import CARRY, IDS, Progress

Census = Mapping[str, int]
"""By table: the number of ids, or of the rows that `rows.is_counted`."""


def miscount(progress: Progress, found: Census, found_before: Census | None) -> str | None:
    """Say why a reading cannot be believed, if it cannot. `found_before` is the previous one."""
    if not progress.commit:
        return None
    wanted = {IDS: progress.remembered_ids} | progress.row_counts
    if CARRY not in wanted and progress.due:
        # Before format 3 no commit counted its charges, so two readings must agree.
        if found_before is None:
            return "an earlier release wrote its charges, and did not count them"
        wanted[CARRY] = found_before[CARRY]
    for table, count in wanted.items():
        if found[table] != count:
            things = "ids" if table == IDS else f"rows in the {table} table"
            return f"it has {found[table]:,} {things} where the last commit had {count:,}"
    return None
