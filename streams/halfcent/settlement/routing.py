"""Sending each transaction to the home partition of its identity.

A record is routed by one worker's reading of it. A forward carries that identity, and the worker
at home takes it as given, whatever its own `[input]` would make of the record.
"""

from collections import defaultdict
from collections.abc import Sequence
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

    def route_forwards(self, records: Sequence[Record], batch: Batch) -> Forwards:
        """Only a forward that release 0.1 left, with no identity, can be away from its home."""
        forwards = defaultdict(list)
        for index in batch.undecided():
            record, transaction = cast(Published, records[index]), batch.transactions[index]
            if record.identity:
                continue
            if (home := home_partition(transaction.key, self._partitions)) != self._number:
                identity = transaction.account, transaction.id
                forwards[home].append(wrap_forward(record, record.partition, identity))
                batch.outcomes[index] = Outcome.FORWARDED
        return forwards
