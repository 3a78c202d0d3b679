from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import labelled
from halfcent.errors import HalfcentError
from halfcent.money.amounts import AmountError, parse_amount, plain
from halfcent.policies.explanation import explain
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.settlement.alone import settle_alone


def run(arguments: Namespace) -> int:
    rulebook = settings_from(arguments).rulebook
    code = arguments.currency or rulebook.default_currency or "USD"
    currency = rulebook.known_currency("--currency", code)
    asked = arguments.policy and rulebook.known_policy("--policy", arguments.policy)
    try:
        amount = parse_amount(arguments.amount.strip())
        # A carrying policy answers as it would for an account's first event.
        transaction = Transaction("", plain(amount), currency, "", asked)
        _, rounded = settle_alone(rulebook, transaction)
    except (AmountError, Rejection) as error:
        raise HalfcentError(str(error)) from None
    print(plain(rounded.settled[0]))
    if arguments.explain:
        print(labelled(explain(rulebook, transaction, plain(rounded.drifts[0]), "--policy")))
    return 0
