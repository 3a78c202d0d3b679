"""Rules, which choose a policy for the transactions that name none."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from halfcent.columns import pick
from halfcent.records.json_paths import texts_at
from halfcent.records.transaction import Transaction

METADATA_PREFIX = "metadata."


class CheckedRule(NamedTuple):
    conditions: list[tuple[str, set[str]]]
    """A field, and the texts of which it must have one."""
    policy: str


def choose(rules: Sequence[CheckedRule], transactions: Sequence[Transaction]) -> list[str | None]:
    """An event's own policy wins, and then the first rule that matches. None is neither."""
    chosen = [transaction.policy for transaction in transactions]
    for conditions, policy in rules:
        matching = [position for position, name in enumerate(chosen) if name is None]
        for field, wanted in conditions:
            texts = _texts(pick(transactions, matching), field)
            matching = list(compress(matching, map(wanted.__contains__, texts)))
        for position in matching:
            chosen[position] = policy
    return chosen


def _texts(transactions: Sequence[Transaction], field: str) -> Sequence[str | None]:
    if field == "currency":
        return [transaction.currency for transaction in transactions]
    if field == "account":
        return [transaction.account for transaction in transactions]
    metadata = [transaction.metadata for transaction in transactions]
    return texts_at(metadata, field.removeprefix(METADATA_PREFIX))
