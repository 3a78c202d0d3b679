"""The settings and policies that a partition has settled under, period by period."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.audit.arithmetic import Calculator, NotApplicableError
from halfcent.decoding.decoder import Decoder
from halfcent.decoding.registry.framing import Unframes
from halfcent.money.amounts import plain
from halfcent.policies.kinds.fx import FX
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.records.envelope import Headers
from halfcent.records.event import SettledEvent
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Identity, Transaction
from halfcent.state.stored import StoredTerms


def rate_of(transaction: Transaction) -> tuple[str, str] | None:
    fx = FX.of(transaction)
    return (fx.pair, plain(fx.rate)) if fx else None


class EventMoment(NamedTuple):
    number: int
    """How many events its partition had settled before it."""
    at_ms: int


class TermsPeriod:
    """One set of stored terms, with a decoder and calculators that follow them."""

    def __init__(
        self, number: int, stored: StoredTerms, schemas: Unframes | None, first: StoredTerms
    ) -> None:
        self.number = number
        self.stored = stored
        self._schemas = schemas
        self.rulebook = stored.rulebook()
        self.decoder = Decoder(self.rulebook, schemas)
        self.decoder.note_first_terms(first)
        self._calculators: dict[tuple[str, str], Calculator] = {}
        """By policy and currency. Those that take a market rate are not kept."""

    def decode(
        self,
        value: bytes | None,
        headers: Headers,
        identity: Identity | None,
        timestamp: int | None,
    ) -> Transaction | None:
        if self._schemas:
            self._schemas.fetch([(value, headers)])
        try:
            return self.decoder.decode(value, headers, identity, timestamp)
        except Rejection as rejection:
            is_unset = self.stored.terms.input.amount_format == "auto"
            if self.stored.outputs or rejection.code is not Code.INVALID_AMOUNT or not is_unset:
                raise
        # Format 1 took the amount of a flattened change event for text without being told.
        return self._text_decoder.decode(value, headers, identity, timestamp)

    @cached_property
    def _text_decoder(self) -> Decoder:
        terms = self.stored.terms
        terms = replace(terms, input=replace(terms.input, amount_format="decimal"))
        return Decoder(replace(self.stored, terms=terms).rulebook(), self._schemas)

    def policies_for(self, transactions: Sequence[Transaction]) -> list[str]:
        default = self.rulebook.default_policy
        return [default if n is None else n for n in self.rulebook.chosen_names(transactions)]

    def calculator(self, policy: str, transaction: Transaction) -> Calculator | None:
        known = self._calculators.get((policy, transaction.currency))
        return known or self.calculator_at(policy, transaction.currency, rate_of(transaction))

    def calculator_at(
        self, policy: str, currency: str, rate: tuple[str, str] | None
    ) -> Calculator | None:
        if policy not in self.stored.versions:
            return None
        definition, key = self.stored.versions[policy].definition, (policy, currency)
        try:
            if FX in definition.fields:
                return Calculator(definition, currency, self.rulebook.decimals, rate)
            if key not in self._calculators:
                self._calculators[key] = Calculator(definition, currency, self.rulebook.decimals)
        except NotApplicableError:
            return None
        return self._calculators[key]


class TermsHistory(list[TermsPeriod]):
    def __init__(self, stored: list[StoredTerms], schemas: Unframes | None) -> None:
        self.stored = stored
        super().__init__(TermsPeriod(n, own, schemas, stored[0]) for n, own in enumerate(stored))

    def refundable_under(self, event: SettledEvent) -> list[TermsPeriod]:
        """List the periods in which the event's policy version exists and allows refunds."""
        return [
            period
            for period in self
            if (known := period.stored.versions.get(event.policy))
            and known.version == event.policy_version
            and known.definition.kind(Refundable)
        ]

    def at_offset(self, origin: str, offset: int) -> TermsPeriod:
        if len(self) == 1:
            return self[0]
        found = bisect_right(self.stored, offset, key=lambda terms: terms.offsets.get(origin, 0))
        return self[max(found - 1, 0)]

    def at_number(self, number: int) -> TermsPeriod:
        """Give the period of the partition's settled event with that number, counted from 0."""
        found = bisect_right(self.stored, number, key=lambda terms: terms.settled)
        return self[max(found - 1, 0)]

    def must_remember(self, first: EventMoment, second: EventMoment) -> bool:
        """Whether the first event stayed in the duplicate window until the second was settled."""
        earliest, latest = self.at_number(first.number), self.at_number(second.number)
        for index in range(earliest.number, latest.number + 1):
            number, at_ms = second
            for later in self.stored[index + 1 : index + 2]:
                number, at_ms = min(number, later.settled), min(at_ms, later.since_ms)
            terms = self.stored[index].terms
            if (
                number - first.number > terms.duplicate_window_ids
                or at_ms - first.at_ms >= terms.duplicate_window_seconds * 1000
            ):
                return False
        return True
