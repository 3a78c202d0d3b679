"""Rules, which choose a policy for the transactions that name none."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress, product
from math import prod
from operator import itemgetter
from typing import NamedTuple

from halfcent.columns import pick
from halfcent.records.json_paths import texts_at
from halfcent.records.transaction import Transaction

METADATA_PREFIX = "metadata."

_CASES_MAX = 10_000  # a rule with more combinations of values is not looked into


class CheckedRule(NamedTuple):
    conditions: list[tuple[str, set[str]]]
    """A field, and the texts of which it must have one."""
    policy: str
    times_ms: range | None = None
    """The times of the events that it applies to, if it is dated."""


def choose(rules: Sequence[CheckedRule], transactions: Sequence[Transaction]) -> list[str | None]:
    """An event's own policy wins, and then the first rule that matches. None is neither.

    >>> rules = [CheckedRule([("currency", {"CHF"})], "cash")]
    >>> francs, dollars = Transaction("1", "9.99", "CHF"), Transaction("2", "9.99", "USD")
    >>> choose(rules, [francs, dollars, Transaction("3", "9.99", "CHF", policy="card")])
    ['cash', None, 'card']
    """
    chosen = [transaction.policy for transaction in transactions]
    for conditions, policy, times_ms in rules:
        matching = [position for position, name in enumerate(chosen) if name is None]
        if times_ms:
            matching = [at for at in matching if transactions[at].time_ms in times_ms]
        for field, wanted in conditions:
            texts = _texts(pick(transactions, matching), field)
            matching = list(compress(matching, map(wanted.__contains__, texts)))
        for position in matching:
            chosen[position] = policy
    return chosen


def never_applying(rules: Sequence[CheckedRule]) -> dict[int, list[int]]:
    """Give the rules whose every event an earlier rule takes, each with those earlier rules."""
    # By the fields that rules test, and then by the values of those: the first rule to match.
    taken: defaultdict[tuple[str, ...], dict[tuple[str, ...], int]] = defaultdict(dict)
    found = {}
    for number, rule in enumerate(rules):
        wanted = dict(sorted(rule.conditions, key=itemgetter(0)))
        if prod(map(len, wanted.values())) > _CASES_MAX:
            continue
        cases = [dict(zip(wanted, values, strict=True)) for values in product(*wanted.values())]
        wider = [(fields, firsts) for fields, firsts in taken.items() if wanted.keys() >= {*fields}]
        takers = [
            min(
                (firsts.get(tuple(case[f] for f in fields), number) for fields, firsts in wider),
                default=number,
            )
            for case in cases
        ]
        if number not in takers:
            found[number] = sorted(set(takers))
        for case in cases if rule.times_ms is None else ():
            taken[tuple(wanted)].setdefault(tuple(case.values()), number)
    return found


def _texts(transactions: Sequence[Transaction], field: str) -> Sequence[str | None]:
    if field == "currency":
        return [transaction.currency for transaction in transactions]
    if field == "account":
        return [transaction.account for transaction in transactions]
    metadata = [transaction.metadata for transaction in transactions]
    return texts_at(metadata, field.removeprefix(METADATA_PREFIX))
