"""The terms that a partition had for a stretch of its life."""

from bisect import bisect_right
from typing import TYPE_CHECKING

from halfcent.audit.arithmetic import Calculator, NotApplicableError
from halfcent.decoding.decoder import Decoder
from halfcent.policies.rulebook import Rulebook
from halfcent.records.transaction import Transaction
from halfcent.state.stored import FORWARD, INPUT, StoredTerms

if TYPE_CHECKING:
    from halfcent.decoding.avro import AvroReader


class Era:
    def __init__(self, stored: StoredTerms, avro: "AvroReader | None") -> None:
        self.stored = stored
        self._rulebook = Rulebook(stored.terms)
        self.decode = Decoder(self._rulebook, avro).decode
        self._calculators: dict[tuple[str, str], Calculator | None] = {}

    def policy_for(self, transaction: Transaction) -> str:
        return self._rulebook.choices([transaction])[0][0] or self._rulebook.default_policy

    def calculator(self, policy: str, currency: str) -> Calculator | None:
        if (policy, currency) not in self._calculators:
            try:
                definition = self.stored.versions[policy][1]
                found = Calculator(definition, currency, self._rulebook.decimals)
            except (KeyError, NotApplicableError):
                found = None
            self._calculators[policy, currency] = found
        return self._calculators[policy, currency]


class Eras:
    def __init__(self, stored: list[StoredTerms], avro: "AvroReader | None") -> None:
        self._eras = [Era(terms, avro) for terms in stored]
        self._starts = {o: [terms.offsets[o] for terms in stored] for o in (INPUT, FORWARD)}
        self._settled = [terms.settled for terms in stored]
        self.window_ids_min = min(terms.terms.duplicate_window_ids for terms in stored)
        self.window_ms_min = min(terms.terms.duplicate_window_seconds for terms in stored) * 1000

    def at_offset(self, origin: str, offset: int) -> Era:
        return self._eras[max(bisect_right(self._starts[origin], offset) - 1, 0)]

    def at_settled_count(self, count: int) -> Era:
        return self._eras[bisect_right(self._settled, count) - 1]
