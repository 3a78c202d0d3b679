from argparse import Namespace

from msgspec.structs import replace

from halfcent.cli.context import settings_from
from halfcent.cli.output import labelled
from halfcent.errors import HalfcentError
from halfcent.money.amounts import AmountError, parse_amount, plain
from halfcent.policies.explanation import explain
from halfcent.policies.plan import Stores
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.state.carries import Carries
from halfcent.state.rows import Rows
from halfcent.state.tally import APPLIED


def run(arguments: Namespace) -> int:
    rulebook = settings_from(arguments).rulebook
    code = arguments.currency or rulebook.default_currency or "USD"
    currency = rulebook.known_currency("--currency", code)
    asked = arguments.policy and rulebook.known_policy("--policy", arguments.policy)
    try:
        amount = parse_amount(arguments.amount.strip())
        transaction = Transaction("", plain(amount), currency, policy=asked)
        plan = rulebook.plan(*rulebook.choices([transaction])[0])
        # A carrying policy answers as it would for an account's first event.
        first = replace(transaction, account="any")
        if refusal := plan.refusal(first):
            raise refusal
    except (AmountError, Rejection) as error:
        raise HalfcentError(str(error)) from None
    rounded = plan.settle([first], [amount], Stores(APPLIED, Carries(Rows(0, {}))))
    print(plain(rounded.settled[0]))
    if arguments.explain:
        print(labelled(explain(rulebook, transaction, plain(rounded.drifts[0]), "--policy")))
    return 0
