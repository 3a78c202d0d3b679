"""Which policy settles a transaction."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, repeat

from msgspec.structs import replace

from halfcent.columns import is_uniform
from halfcent.errors import ConfigError, require_choice, shown
from halfcent.money.amounts import DIGITS_AFTER_POINT_MAX
from halfcent.money.currencies import DECIMALS
from halfcent.money.modes import ALIASES, AMBIGUOUS
from halfcent.policies.built_in import BUILT_IN, RESERVED
from halfcent.policies.edition import CURRENT_EDITION, Edition
from halfcent.policies.fx import target_of
from halfcent.policies.kinds import plan_for
from halfcent.policies.plan import Plan
from halfcent.policies.policy import Policy
from halfcent.policies.refund import lacks_account
from halfcent.policies.rules import METADATA_PREFIX, CheckedRule, choose
from halfcent.policies.step import Decimals
from halfcent.policies.terms import Rule, Terms, wanted_texts
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction, changed_row, have_extras

Choice = tuple[str | None, str, str | None]
"""A policy's name (None for the default), a currency, and where the event's own rate leads."""

_POLICY_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_CURRENCY_CODE = re.compile(r"[A-Z0-9]{2,12}")
_POLICIES_LISTED_MAX = 30


class Rulebook:
    """Checked terms. Raises ConfigError, naming the setting, for terms that cannot work."""

    def __init__(
        self, terms: Terms, iso_decimals: Decimals = DECIMALS, edition: Edition = CURRENT_EDITION
    ) -> None:
        self.edition = edition
        self.iso_decimals = dict(iso_decimals)
        self.decimals = self.iso_decimals | _checked_currencies(terms.currencies)
        self.policies = BUILT_IN | _checked_policies(terms.policies)
        self.default_policy = self.known_policy("default_policy", terms.default_policy)
        self.default_currency = terms.default_currency and self.known_currency(
            "default_currency", terms.default_currency
        )
        self.compare = list(dict.fromkeys(self.known_policy("compare", n) for n in terms.compare))
        self._rules = [self._checked_rule(f"rules[{n}]", r) for n, r in enumerate(terms.rules)]
        self.sender_decimals = self.decimals | {
            self.known_currency("input.minor_units", code): decimals
            for code, decimals in _checked_currencies(
                terms.input.minor_units, "input.minor_units"
            ).items()
        }
        self.compared_fields = {f for n in self.compare for f in self.policies[n].extra_fields}
        """The extra fields that are read for a compared policy."""
        unnamed = (self.default_policy, *(policy for _, policy in self._rules))
        self.may_choose_extras = any(self.policies[name].reads_extras for name in unnamed)
        """Whether an event that names no policy may get one that reads extra fields."""
        self._plans: dict[Choice, Plan] = {}
        self.terms = replace(
            terms,
            default_policy=self.default_policy,
            compare=self.compare,
            policies={name: p for name, p in self.policies.items() if name in terms.policies},
            currencies=_checked_currencies(terms.currencies),
        )

    def choices(self, transactions: Sequence[Transaction]) -> list[Choice]:
        policies = choose(self._rules, transactions)
        currencies = [transaction.currency for transaction in transactions]
        if have_extras(transactions):
            return list(zip(policies, currencies, map(target_of, transactions), strict=True))
        if is_uniform(policies) and is_uniform(currencies):
            return [(policies[0], currencies[0], None)] * len(transactions)
        return list(zip(policies, currencies, repeat(None)))

    def policy_of(self, transaction: Transaction) -> tuple[str, Policy | None]:
        (name,) = choose(self._rules, [transaction])
        name = self.default_policy if name is None else name
        return name, self.policies.get(name)

    def plan(self, name: str | None, currency: str, target: str | None = None) -> Plan:
        """Raises Rejection. Only plans that work are kept, so bad input cannot grow the cache."""
        name = self.default_policy if name is None else name
        if name not in self.policies:
            raise Rejection(Code.UNKNOWN_POLICY, f"policy: {self._unknown_policy(name)}")
        choice = name, currency, target if self.policies[name].fx else None
        if choice not in self._plans:
            self._plans[choice] = plan_for(name, self.policies[name], *choice[1:], self.decimals)
        return self._plans[choice]

    def compared_plans(self, currency: str, transactions: Sequence[Transaction]) -> list[Plan]:
        """List the plans of the compared policies that can apply to a currency's transactions."""
        targets = dict.fromkeys(
            map(target_of, transactions) if "fx" in self.compared_fields else ()
        )
        plans = []
        for name in self.compare:
            for target in targets if self.policies[name].fx else [None]:
                with suppress(Rejection):
                    plans.append(self.plan(name, currency, target))
        return plans

    def added_bytes(self, transaction: Transaction) -> int:
        """Give the most that lists of details can add to the transaction's settled event."""
        try:
            return self.plan(*self.choices([transaction])[0]).added_bytes(transaction)
        except Rejection:
            return 0

    def refusal(self, transaction: Transaction) -> Rejection | None:
        """Tell why the transaction would be rejected, repeats and other charges aside."""
        if transaction.refund_of is not None:
            return (
                lacks_account(self.policy_of(transaction)[0])
                if transaction.account is None
                else None
            )
        try:
            plan = self.plan(*self.choices([transaction])[0])
        except Rejection as rejection:
            return rejection.detached()
        return plan.refusal(transaction) or (
            changed_row(transaction) if transaction.is_update else None
        )

    def known_policy(self, setting: str, name: str) -> str:
        name = ALIASES.get(name, name)
        if name not in self.policies:
            raise ConfigError(f"{setting}: {self._unknown_policy(name)}")
        return name

    def known_currency(self, setting: str, code: str) -> str:
        if code.upper() not in self.decimals:
            raise ConfigError(
                f"{setting}: {shown(code)} is not a currency; "
                "use an ISO 4217 code such as USD, or add it under [currencies]"
            )
        return code.upper()

    def _unknown_policy(self, name: str) -> str:
        choices = ", ".join(islice(self.policies, _POLICIES_LISTED_MAX))
        if len(self.policies) > _POLICIES_LISTED_MAX:
            choices += ", or another that `halfcent policies` lists"
        return AMBIGUOUS.get(name, f"{shown(name)} is not a policy; use one of: {choices}")

    def _checked_rule(self, setting: str, rule: Rule) -> CheckedRule:
        conditions = []
        # Metadata is the dearest to look into, so it is asked last.
        for name in sorted(rule.when, key=lambda name: name.startswith(METADATA_PREFIX)):
            if not name.startswith(METADATA_PREFIX):
                require_choice(f"{setting}.when", name, ("currency", "account", "metadata.FIELD"))
            values = wanted_texts(rule.when[name])
            if name == "currency":
                values = {self.known_currency(f"{setting}.when.currency", v) for v in values}
            conditions.append((name, values))
        return CheckedRule(conditions, self.known_policy(f"{setting}.policy", rule.policy))


def _checked_policies(policies: dict[str, Policy]) -> dict[str, Policy]:
    for name in policies:
        if not _POLICY_NAME.fullmatch(name):
            raise ConfigError(
                f"policies: {shown(name)} is not a valid name; "
                "use up to 64 letters, digits, dots, hyphens and underscores"
            )
        if name in RESERVED or name in ALIASES or name in AMBIGUOUS:
            raise ConfigError(f"policies.{name}: that name is built in; choose another")
    return {name: policy.normalised(f"policies.{name}") for name, policy in policies.items()}


def _checked_currencies(currencies: dict[str, int], setting: str = "currencies") -> dict[str, int]:
    for code, decimals in currencies.items():
        if not _CURRENCY_CODE.fullmatch(code.upper()):
            raise ConfigError(f"{setting}: {shown(code)} is not 2 to 12 letters and digits")
        if not 0 <= decimals <= DIGITS_AFTER_POINT_MAX:
            raise ConfigError(f"{setting}.{code}: use 0 to {DIGITS_AFTER_POINT_MAX} decimals")
    return {code.upper(): decimals for code, decimals in currencies.items()}
