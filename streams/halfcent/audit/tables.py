"""Setting a partition's tables against its recount."""

from halfcent.audit.arithmetic import units, written
from halfcent.audit.recount import Recount
from halfcent.audit.report import Report
from halfcent.audit.snapshot import Snapshot
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.state.carries import read_carry_row
from halfcent.state.rows import split_key


async def check_tables(recount: Recount, snapshot: Snapshot, report: Report) -> None:
    checked, progress = report.checked, snapshot.totals.progress[recount.partition]
    checked["settled"] += recount.settled
    checked["rejected"] += recount.rejected.total()
    checked["duplicates"] += recount.duplicates
    if not snapshot.expired - {snapshot.topics.carry}:
        recount.check_count("duplicates", progress.duplicates, recount.duplicates)
        for code in sorted(progress.rejected.keys() | recount.rejected.keys()):
            recount.check_count(code, progress.rejected.get(code, 0), recount.rejected[code])
    if recount.is_whole:
        recount.check_totals(snapshot.totals)
        await _check_carries(recount, snapshot, report, progress.commit)


async def _check_carries(recount: Recount, snapshot: Snapshot, report: Report, commit: int) -> None:
    totals: dict[str, int] = {}
    rewritten = set()
    async for records in snapshot.read((snapshot.topics.carry, recount.partition)):
        for record in records:
            name = split_key(record.key or b"")[1]
            total, written_in = read_carry_row(record.value or b"0 0")
            if written_in <= commit:
                totals[name] = units(plain(total))
            else:
                rewritten.add(name)
    # A row that was written again after the cut may have lost its older value to compaction.
    for name in sorted((totals.keys() | recount.carries.keys()) - rewritten):
        has, should = totals.get(name, 0), recount.carries.get(name, 0)
        if has != should:
            message = f"carry {shown(name, 330)} is {written(has)}, not {written(should)}"
            report.differ("table", message)
