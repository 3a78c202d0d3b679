"""Which policy settles a transaction."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import islice, repeat
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.columns import distinct, is_uniform, translated
from halfcent.errors import ConfigError, offer, shown
from halfcent.money.amounts import DIGITS_AFTER_POINT_MAX, AmountError, parse_amount
from halfcent.money.currencies import DECIMALS
from halfcent.money.modes import ALIASES, AMBIGUOUS
from halfcent.policies.built_in import BUILT_IN, RESERVED
from halfcent.policies.calendar import Calendar
from halfcent.policies.edition import CURRENT_EDITION, Edition
from halfcent.policies.kinds.fx import FX, target_of
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.plan import Plan
from halfcent.policies.policy import Policy
from halfcent.policies.rules import METADATA_PREFIX, CheckedRule, choose, never_applying
from halfcent.policies.step import Decimals
from halfcent.policies.terms import Rule, Terms, wanted_texts
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction, have_extras

_POLICY_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_CURRENCY_CODE = re.compile(r"[A-Z0-9]{2,12}")
_POLICIES_LISTED_MAX = 30


class _PlanKey(NamedTuple):
    policy: str
    currency: str
    target: str | None
    """The currency that the event's own rate leads to."""


class Rulebook:
    """Checked terms. Raises ConfigError, naming the setting, for terms that cannot work."""

    def __init__(
        self,
        terms: Terms,
        iso_decimals: Decimals = DECIMALS,
        edition: Edition = CURRENT_EDITION,
        zone_rules: bytes = b"",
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
        self.calendar = Calendar(
            terms.time_zone, terms.close_after_days, zone_rules, terms.live_from
        )
        self.rules = [self._checked_rule(f"rules[{n}]", r) for n, r in enumerate(terms.rules)]
        self.has_dated_rules = any(rule.times_ms for rule in self.rules)
        self.sender_decimals = self.decimals | {
            self.known_currency("input.minor_units", code): decimals
            for code, decimals in _checked_currencies(
                terms.input.minor_units, "input.minor_units"
            ).items()
        }
        compared = [self.policies[name] for name in self.compare]
        self.compared_fields = {f for p in compared for f in (*p.fields, *p.optional_fields)}
        """The extra fields that are read for a compared policy."""
        self.reading_extras = {
            name
            for name, policy in self.policies.items()
            if policy.fields or policy.kind(Refundable)
        }
        """The names of the policies that read extra fields."""
        unnamed = (self.default_policy, *(rule.policy for rule in self.rules))
        self.may_choose_extras = not self.reading_extras.isdisjoint(unnamed)
        """Whether an event that names no policy may get one that reads extra fields."""
        self.charged_tolerance = _checked_tolerance(terms.charged_tolerance)
        self._plans: dict[_PlanKey, Plan] = {}
        self.terms = replace(
            terms,
            default_policy=self.default_policy,
            compare=self.compare,
            policies={name: p for name, p in self.policies.items() if name in terms.policies},
            currencies=_checked_currencies(terms.currencies),
        )

    def rules_that_never_apply(self) -> list[str]:
        notes = []
        for number, earlier in never_applying(self.rules).items():
            wider = " and ".join(f"rules[{n}] ({self.rules[n].policy})" for n in earlier[:5])
            cause = (
                f"{wider} takes all of its events first; move it up"
                if earlier
                else "one of its conditions has no value"
            )
            notes.append(f"rules[{number}] ({self.rules[number].policy}) can never apply: {cause}")
        return notes

    def rejects_doubts_in(self, transaction: Transaction) -> bool:
        is_shadow = transaction.time_ms < self.calendar.live_from_ms
        return self.terms.strict is not False if is_shadow else self.terms.rejects_doubts

    def chosen_names(self, transactions: Sequence[Transaction]) -> list[str | None]:
        """Give the policy that each event names or a rule chooses. None stands for the default."""
        return choose(self.rules, transactions)

    def policy_of(self, transaction: Transaction) -> tuple[str, Policy | None]:
        (name,) = self.chosen_names([transaction])
        name = self.default_policy if name is None else name
        return name, self.policies.get(name)

    def plans_of(self, transactions: Sequence[Transaction]) -> list[Plan | Rejection]:
        """Give each transaction's plan, or why it can have none."""
        names, currencies = self.chosen_names(transactions), [t.currency for t in transactions]
        has_extras = have_extras(transactions)
        if not has_extras and is_uniform(names) and is_uniform(currencies):
            return [self._plan_or_refusal(names[0], currencies[0], None)] * len(transactions)
        targets = map(target_of, transactions) if has_extras else repeat(None)
        keys = list(zip(names, currencies, targets, strict=False))
        return translated(keys, {key: self._plan_or_refusal(*key) for key in distinct(keys)})

    def plan_of(self, transaction: Transaction) -> Plan:
        """Raises Rejection."""
        (name,) = self.chosen_names([transaction])
        return self.plan(name, transaction.currency, target_of(transaction))

    def settled_currency(self, transaction: Transaction) -> str:
        """A refund's is taken to be its own, as its charge is not known here."""
        if not transaction.refund_of:
            with suppress(Rejection):
                return self.plan_of(transaction).step.currency
        return transaction.currency or self.default_currency or ""

    def plan(self, name: str | None, currency: str, target: str | None = None) -> Plan:
        """Raises Rejection. Only plans that work are kept, so bad input cannot grow the cache."""
        name = self.default_policy if name is None else name
        if (policy := self.policies.get(name)) is None:
            raise Rejection(Code.UNKNOWN_POLICY, f"policy: {self._unknown_policy(name)}")
        key = _PlanKey(name, currency, target if FX in policy.fields else None)
        if key not in self._plans:
            self._plans[key] = policy.plan(*key, self.decimals)
        return self._plans[key]

    def compared_plans(self, currency: str, transactions: Iterable[Transaction]) -> list[Plan]:
        """List the plans of the compared policies that can apply to a currency's transactions."""
        targets = dict.fromkeys(map(target_of, transactions) if FX in self.compared_fields else ())
        plans = []
        for name in self.compare:
            for target in targets if FX in self.policies[name].fields else [None]:
                with suppress(Rejection):
                    plans.append(self.plan(name, currency, target))
        return plans

    def rule_for(self, transaction: Transaction) -> int | None:
        """Give the number of the first rule that matches an event which names no policy."""
        matching = (n for n, rule in enumerate(self.rules) if choose([rule], [transaction])[0])
        return None if transaction.policy else next(matching, None)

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

    def _plan_or_refusal(
        self, name: str | None, currency: str, target: str | None
    ) -> Plan | Rejection:
        try:
            return self.plan(name, currency, target)
        except Rejection as rejection:
            return rejection.detached()

    def _unknown_policy(self, name: str) -> str:
        choices = ", ".join(islice(self.policies, _POLICIES_LISTED_MAX))
        if len(self.policies) > _POLICIES_LISTED_MAX:
            choices += ", or another that `halfcent policies` lists"
        remedy = offer(name, self.policies, f"use one of: {choices}")
        return AMBIGUOUS.get(name, f"{shown(name)} is not a policy; {remedy}")

    def _checked_rule(self, setting: str, rule: Rule) -> CheckedRule:
        conditions, when, times_ms = [], rule.when or {}, None
        if rule.start is not None or rule.until is not None:
            start = self._time_ms(f"{setting}.from", rule.start, 0)
            times_ms = range(start, self._time_ms(f"{setting}.until", rule.until, 2**62))
            if not times_ms:
                raise ConfigError(f"{setting}.until: it must be later than from")
        elif rule.when is None:
            raise ConfigError(f"{setting}: give it `when`, `from` or `until`")
        # Metadata is the dearest to look into, so it is asked last.
        for name in sorted(when, key=lambda name: name.startswith(METADATA_PREFIX)):
            if not name.startswith(METADATA_PREFIX) and name not in ("currency", "account"):
                raise ConfigError(
                    f"{setting}.when: {shown(name)} is not one of: currency, account, "
                    "metadata.FIELD. To test another field, set metadata under [input] to the "
                    "object that holds it"
                )
            values = wanted_texts(when[name])
            if name == "currency":
                values = {self.known_currency(f"{setting}.when.currency", v) for v in values}
            conditions.append((name, values))
        return CheckedRule(
            conditions, self.known_policy(f"{setting}.policy", rule.policy), times_ms
        )

    def _time_ms(self, setting: str, given: object, default: int) -> int:
        if given is None:
            return default
        try:
            return self.calendar.time_ms(datetime.fromisoformat(str(given).upper()))
        except ValueError:
            raise ConfigError(
                f"{setting}: {shown(str(given))} is not a time; write it like "
                "2027-01-01T00:00:00+01:00, or as a date"
            ) from None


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


def _checked_tolerance(text: str | int | None) -> Decimal | None:
    try:
        tolerance = None if text is None else parse_amount(str(text))
    except AmountError as error:
        raise ConfigError(f"charged_tolerance: {error}") from None
    if tolerance is not None and tolerance < 0:
        raise ConfigError("charged_tolerance: it is a size, so 0 or more")
    return tolerance
