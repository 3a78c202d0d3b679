"""Where one app stopped, and the rows that hand its input to another."""

from collections.abc import Mapping, Sequence
from copy import copy

from msgspec.structs import replace

from halfcent.errors import StateError
from halfcent.state import stored
from halfcent.state.rows import Changes, row_key
from halfcent.state.stored import FORWARD, Predecessor, Progress, Start, Successor, Unsettled

OutputEnds = Mapping[str, int]
"""By `NAME:ID/PARTITION`."""


def input_offsets(progress: Mapping[int, Progress], starts: Mapping[int, Start]) -> dict[int, int]:
    """Give the offset that an app would read next, by partition of the input.

    A partition is left out if the app has no offset for it yet.
    """
    rows: dict[int, Progress | Start] = {**starts, **progress}
    return {
        stored.partition_of(number, origin): offset
        for number, row in rows.items()
        for origin, offset in row.offsets.items()
        if origin != FORWARD
    }


def forward_offsets(progress: Mapping[int, Progress], homes: int) -> dict[int, int]:
    """Give the offset that an app would read next, by partition of its forward topic."""
    return {n: progress[n].offsets.get(FORWARD, 0) if n in progress else 0 for n in range(homes)}


def start_rows(
    homes: int,
    first_offsets: Mapping[int, int],
    output_ends: OutputEnds,
    unsettled: Sequence[Unsettled] = (),
    predecessor: Predecessor | None = None,
) -> dict[int, Changes]:
    """Give the rows that fix a new app's beginning, by partition of its drift changelog."""
    starts = [Start(offsets={}, outputs=_share(output_ends, n, homes)) for n in range(homes)]
    if predecessor:
        for n, start in enumerate(starts):
            start.predecessor = replace(predecessor, outputs=_share(predecessor.outputs, n, homes))
    for partition, offset in first_offsets.items():
        number, origin = stored.origin_of(partition, homes)
        starts[number].offsets[origin] = offset
    for stretch in unsettled:
        starts[stretch.partition % homes].unsettled.append(stretch)
    return {n: {row_key(n, stored.START): stored.encode(row)} for n, row in enumerate(starts)}


def successor_rows(
    homes: int, progress: Mapping[int, Progress], successor: Successor, now_ms: int
) -> dict[int, Changes]:
    """Give the rows that end an old app, by partition of its drift changelog."""
    rows: dict[int, Changes] = {}
    for number in range(homes):
        own = replace(successor, outputs=_share(successor.outputs, number, homes))
        rows[number] = {row_key(number, stored.SUCCESSOR): stored.encode(own)}
        if last := copy(progress.get(number)):
            # An earlier release would not look for a successor, but it stops at a newer format.
            last.upgrade(now_ms)
            rows[number][row_key(number, stored.PROGRESS)] = stored.encode(last)
    return rows


def check_not_taken_over(app_id: str, successor_row: bytes | None) -> None:
    if successor_row:
        raise taken_over(app_id, stored.decode_successor(successor_row).app_id)


def taken_over(app_id: str, successor_id: str) -> StateError:
    return StateError(
        f"app {successor_id} has taken over from app {app_id}, so anything that {app_id} would "
        f"read next would settle twice. Run app {successor_id}, or take over from it with a new "
        f"--app-id and --start-from app:{successor_id}."
    )


def _share(ends: OutputEnds, number: int, homes: int) -> dict[str, int]:
    """Give the part of the ends that one partition stores, so that no row grows large."""
    return {at: end for at, end in ends.items() if int(at.partition("/")[2]) % homes == number}
