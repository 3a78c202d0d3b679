"""Sending each transaction to the home partition of its identity.

A record is routed by one worker's reading of it. A forward carries that identity, and the worker
at home takes it as given, whatever its own `[input]` would make of the record.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from halfcent.columns import pick
from halfcent.records.envelope import Outgoing, Published, Record, wrap_forward
from halfcent.records.home import home_partition, home_partitions
from halfcent.records.transaction import Transaction, keys_of


class Routed(NamedTuple):
    """What is at home here, with its Kafka keys, and what goes on to each other partition."""

    records: Sequence[Record]
    transactions: Sequence[Transaction]
    keys: Sequence[bytes]
    forwarded: dict[int, list[Outgoing]]


class Router:
    def __init__(self, number: int, partitions: int) -> None:
        self._number = number
        self._partitions = partitions

    def route_input(
        self,
        records: Sequence[Record],
        transactions: Sequence[Transaction],
        partition: int,
        in_format_1: Container[int],
    ) -> Routed:
        keys = keys_of(transactions)
        homes = home_partitions(keys, self._partitions)
        if homes.count(self._number) == len(homes):
            return Routed(records, transactions, keys, {})
        staying, forwarded = [], defaultdict(list)
        for position, (t, home) in enumerate(zip(transactions, homes, strict=True)):
            if home == self._number:
                staying.append(position)
            else:
                identity = None if home in in_format_1 else (t.account, t.id)
                forwarded[home].append(wrap_forward(records[position], partition, identity))
        return _routed(records, transactions, keys, staying, forwarded)

    def route_forwards(
        self, records: Sequence[Published], transactions: Sequence[Transaction]
    ) -> Routed:
        keys, staying, forwarded = keys_of(transactions), [], defaultdict(list)
        for position, (record, t) in enumerate(zip(records, transactions, strict=True)):
            home = (
                self._number
                if record.identity
                else home_partition(keys[position], self._partitions)
            )
            if home == self._number:
                staying.append(position)
            else:
                forwarded[home].append(wrap_forward(record, record.partition, (t.account, t.id)))
        return _routed(records, transactions, keys, staying, forwarded)


def _routed(
    records: Sequence[Record],
    transactions: Sequence[Transaction],
    keys: Sequence[bytes],
    staying: Sequence[int],
    forwarded: dict[int, list[Outgoing]],
) -> Routed:
    return Routed(
        pick(records, staying), pick(transactions, staying), pick(keys, staying), forwarded
    )
