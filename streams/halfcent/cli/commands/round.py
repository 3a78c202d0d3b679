from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.errors import HalfcentError
from halfcent.money.amounts import AmountError, parse_amount, plain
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
        choice = rulebook.choices([transaction])[0]
        plan = rulebook.plan(*choice)
        # A carrying policy answers as it would for an account's first event.
        transaction.account = "any"
        if refusal := plan.refusal(transaction):
            raise refusal
    except (AmountError, Rejection) as error:
        raise HalfcentError(str(error)) from None
    rounded = plan.settle([transaction], [amount], Stores(APPLIED, Carries(Rows(0, {}))))
    print(plain(rounded.settled[0]))
    if arguments.explain:
        chosen_by = "--policy" if asked else "a rule" if choice[0] else "default_policy"
        for label, text in [
            ("policy", f"{plan.name} ({plan.version}), chosen by {chosen_by}"),
            ("amount", f"{plain(amount)} {plan.currency}"),
            *plan.explain(transaction),
            ("drift", plain(rounded.drifts[0])),
        ]:
            print(f"  {label:<11} {text}")
    return 0
