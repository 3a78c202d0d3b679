"""Sending each transaction to the home partition of its identity.

A record is routed by one worker's reading of it. A forward carries that identity, and the worker
at home takes it as given, whatever its own `[input]` would make of the record.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import cast

from halfcent.columns import positions_in
from halfcent.records.envelope import Outgoing, Published, Record, wrap_forward
from halfcent.records.transaction import home_partition, home_partitions
from halfcent.settlement.batch import Batch, Outcome

Forwards = dict[int, list[Outgoing]]
"""By the partition that they go to."""


class Router:
    """Each method marks the records that it sends on as forwarded."""

    def __init__(self, number: int, partitions: int) -> None:
        self._number = number
        self._partitions = partitions

    def route_adapted(
        self, records: Sequence[Published], batch: Batch, keys: Sequence[bytes]
    ) -> Forwards:
        """Forward every result of an adapter, even a skip, as the forward is its only record."""
        forwards, homes = defaultdict(list), home_partitions(keys, self._partitions)
        for index, record in enumerate(records):
            if record.adapted:
                t, is_read = batch.transactions[index], batch.outcomes[index] is None
                identity = (t.account, t.id) if is_read else None
                home = homes[index] if is_read else self._number
                forwards[home].append(wrap_forward(record, record.partition, identity))
                batch.outcomes[index] = Outcome.FORWARDED
        return forwards

    def route_by_own_id(self, records: Sequence[Record], batch: Batch, partition: int) -> Forwards:
        """Send each refund with no account past the home of its own id, on the way to its charge.

        Releases before 0.4 settled it there, so only that partition can tell a repeat of one.
        """
        forwards = defaultdict(list)
        for index in batch.undecided():
            t = batch.transactions[index]
            former, home = home_partitions([(t.account or t.id).encode(), t.key], self._partitions)
            if former != home:
                forwards[former].append(wrap_forward(records[index], partition, None))
                batch.outcomes[index] = Outcome.FORWARDED
        return forwards

    def route_input(
        self, records: Sequence[Record], batch: Batch, keys: Sequence[bytes], partition: int
    ) -> Forwards:
        homes = home_partitions(keys, self._partitions)
        if homes.count(self._number) == len(homes):
            return {}
        forwards = defaultdict(list)
        for index in positions_in(homes, set(homes) - {self._number}):
            if batch.outcomes[index] is None:
                home, transaction = homes[index], batch.transactions[index]
                identity = transaction.account, transaction.id
                forwards[home].append(wrap_forward(records[index], partition, identity))
                batch.outcomes[index] = Outcome.FORWARDED
        return forwards

    def route_forwards(
        self,
        records: Sequence[Record],
        batch: Batch,
        repeats_old_event: Callable[[int], bool] | None,
    ) -> Forwards:
        """Only a forward with no identity can be away from its home. Release 0.1 left such too."""
        forwards = defaultdict(list)
        for index in batch.undecided():
            record, transaction = cast(Published, records[index]), batch.transactions[index]
            if record.identity:
                continue
            if (home := home_partition(transaction.key, self._partitions)) == self._number:
                continue
            if repeats_old_event and repeats_old_event(index):
                batch.outcomes[index] = Outcome.DUPLICATE
            else:
                identity = transaction.account, transaction.id
                forwards[home].append(wrap_forward(record, record.partition, identity))
                batch.outcomes[index] = Outcome.FORWARDED
        return forwards
