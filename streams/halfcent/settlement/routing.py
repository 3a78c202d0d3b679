"""Sending each transaction to the home partition of its identity.

A record is routed by one worker's reading of it. A forward carries that identity, and the worker
at home takes it as given, whatever its own `[input]` would make of the record.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from halfcent.columns import pick
from halfcent.records.envelope import Outgoing, Published, Record, wrap_forward
from halfcent.records.home import home_finder
from halfcent.records.transaction import Transaction

_ACCOUNTS_CACHED_MAX = 10_000


class Routed(NamedTuple):
    """What is at home here, with its Kafka keys, and what goes on to each other partition."""

    records: Sequence[Record]
    transactions: Sequence[Transaction]
    keys: Sequence[bytes]
    forwarded: dict[int, list[Outgoing]]


class Router:
    def __init__(self, number: int, partitions: int) -> None:
        self._number = number
        self._home_of = home_finder(partitions)
        self._home_keys: dict[str | None, bytes] = {}  # of accounts found to be at home here

    def route_input(
        self,
        records: Sequence[Record],
        transactions: Sequence[Transaction],
        partition: int,
        in_format_1: Container[int],
    ) -> Routed:
        if len(self._home_keys) > _ACCOUNTS_CACHED_MAX:
            self._home_keys.clear()
        known = self._home_keys.get
        keys = [known(transaction.account, b"") for transaction in transactions]
        if all(keys):
            return Routed(records, transactions, keys, {})
        staying, forwarded = [], defaultdict(list)
        for position, t in enumerate(transactions):
            if not keys[position]:
                keys[position] = key = t.key
                if (home := self._home_of(key)) != self._number:
                    identity = None if home in in_format_1 else (t.account, t.id)
                    forwarded[home].append(wrap_forward(records[position], partition, identity))
                    continue
                if t.account is not None:
                    self._home_keys[t.account] = key
            staying.append(position)
        return _routed(records, transactions, keys, staying, forwarded)

    def route_forwards(
        self, records: Sequence[Published], transactions: Sequence[Transaction]
    ) -> Routed:
        staying, forwarded = [], defaultdict(list)
        for position, (record, t) in enumerate(zip(records, transactions, strict=True)):
            if not record.identity and (home := self._home_of(t.key)) != self._number:
                forwarded[home].append(wrap_forward(record, record.partition, (t.account, t.id)))
                continue
            staying.append(position)
        keys = [transaction.key for transaction in transactions]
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
