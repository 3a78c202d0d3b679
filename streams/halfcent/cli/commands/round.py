from argparse import Namespace
from decimal import Decimal

from halfcent.cli.context import settings_from
from halfcent.errors import HalfcentError
from halfcent.money.amounts import AmountError, parse_amount, plain
from halfcent.money.modes import RULES, Mode
from halfcent.money.rounding import round_all
from halfcent.policies.plan import Plan
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction


def run(arguments: Namespace) -> int:
    rulebook = settings_from(arguments).rulebook
    code = arguments.currency or rulebook.default_currency or "USD"
    currency = rulebook.known_currency("--currency", code)
    asked = arguments.policy and rulebook.known_policy("--policy", arguments.policy)
    try:
        amount = parse_amount(arguments.amount.strip())
        choice = rulebook.choices([Transaction("", plain(amount), currency, policy=asked)])[0]
        plan = rulebook.plan(*choice)
        # A carrying policy answers as it would for an account's first event.
        if refusal := plan.refusal(plain(amount), account="any"):
            raise refusal
    except (AmountError, Rejection) as error:
        raise HalfcentError(str(error)) from None
    print(plain(plan.round([amount]).settled[0]))
    if arguments.explain:
        chosen_by = "--policy" if asked else "a rule" if choice[0] else "default_policy"
        for label, text in _explanation(plan, amount, chosen_by):
            print(f"  {label:<11} {text}")
    return 0


def _explanation(plan: Plan, amount: Decimal, chosen_by: str) -> list[tuple[str, str]]:
    (unrounded,), _, (drift,), (is_tie,) = plan.round([amount])
    values, divisor = plan.last_step([amount])
    lower, upper = (
        f"{round_all(values, plan.increment, mode, divisor)[0]:.{plan.decimals}f}"
        for mode in (Mode.FLOOR, Mode.CEILING)
    )
    lines = [
        ("policy", f"{plan.name} ({plan.version}), chosen by {chosen_by}"),
        ("amount", f"{plain(amount)} {plan.currency}"),
    ]
    if plan.conversion:
        rates = " and ".join(f"{rate} {code}" for code, rate in plan.conversion.rates.items())
        lines.append(
            ("converted", f"{plain(unrounded)} {plan.settled_currency}, at 1 EUR = {rates}")
        )
    if divisor == 1 and values[0] != unrounded:
        lines.append(("first step", f"{plain(values[0])} {plan.settled_currency}"))
    if lower == upper:
        rule = "it is already a multiple of the increment"
    elif plan.mode.is_nearest and not is_tie:
        rule = "the nearer neighbour wins"
    else:
        rule = RULES[plan.mode]
    return [
        *lines,
        ("increment", f"{plain(plan.increment)} {plan.settled_currency}"),
        ("neighbours", f"{lower} and {upper}"),
        ("tie", "yes" if is_tie else "no"),
        ("rule", f"{plan.mode}: {rule}"),
        ("drift", plain(drift)),
    ]
