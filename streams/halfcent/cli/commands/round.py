from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import labelled
from halfcent.clock import now_ms
from halfcent.errors import ConfigError, HalfcentError
from halfcent.money.amounts import AmountError, parse_amount, plain, trimmed
from halfcent.money.fitting import parse_weights, split
from halfcent.policies.explanation import explain
from halfcent.policies.kinds.split.parties import SPLIT, Party
from halfcent.records.extras import Extras
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.settlement.books import settle_alone


def run(arguments: Namespace) -> int:
    rulebook = settings_from(arguments).rulebook
    code = arguments.currency or rulebook.default_currency or "USD"
    currency = rulebook.known_currency("--currency", code)
    asked = arguments.policy and rulebook.known_policy("--policy", arguments.policy)
    try:
        weights = None if arguments.split is None else parse_weights(arguments.split.split(","))
    except ValueError as error:
        raise ConfigError(f"--split: {error}") from None
    try:
        amount = parse_amount(arguments.amount.strip())
        # A carrying policy answers as it would for an account's first event.
        transaction = Transaction("", plain(amount), currency, "", asked, time_ms=now_ms())
        if weights:
            parties = [Party(f"part {n}", weight) for n, weight in enumerate(weights, 1)]
            transaction.extras = Extras({SPLIT.name: parties})
        group = settle_alone(rulebook, transaction, transaction.time_ms)
    except (AmountError, Rejection) as error:
        raise HalfcentError(str(error)) from None
    plan, rounded = group.plan, group.rounded
    parts = split(rounded.settled[0], weights, plan.unit) if weights else rounded.settled
    print("\n".join(plain(trimmed(part, plan.step.decimals)) for part in parts))
    if arguments.explain:
        print(labelled(explain(rulebook, transaction, plain(rounded.drifts[0]), "--policy")))
    return 0
