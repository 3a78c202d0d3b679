"""A policy: a way to round, and the kinds that it uses."""

import hashlib
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from halfcent.errors import ConfigError
from halfcent.policies.amount import PlainPlan
from halfcent.policies.fields import Field
from halfcent.policies.kind import Kind, Words
from halfcent.policies.kinds.registry import KINDS
from halfcent.policies.plan import Plan, Site
from halfcent.policies.step import Decimals, Rounding, require_currency

K = TypeVar("K", bound=Kind)
S = TypeVar("S", bound=Struct)

if TYPE_CHECKING:

    class _Settings(Struct, frozen=True): ...

else:
    # Users write, and workers store, the settings of all kinds side by side in one table.
    _Settings = msgspec.defstruct(
        "_Settings",
        [
            (f.name, f.type, f.default)
            for p in (Rounding, *KINDS)
            for f in msgspec.structs.fields(p)
        ],
        frozen=True,
        kw_only=True,
    )


class Policy(_Settings, frozen=True, dict=True):
    @classmethod
    def of(cls, rounding: Rounding, *kinds: Kind) -> "Policy":
        return cls(**{name: v for part in (rounding, *kinds) for name, v in asdict(part).items()})

    @cached_property
    def rounding(self) -> Rounding:
        return self._part(Rounding)

    @cached_property
    def kinds(self) -> list[Kind]:
        """Those in use, in the order in which they act."""
        in_use = (kind for kind in map(self._part, KINDS) if kind.is_in_use)
        return sorted(in_use, key=lambda kind: kind.STAGE)

    def kind(self, wanted: type[K]) -> K | None:
        """Give its settings for one kind, if it uses that kind."""
        return next((kind for kind in self.kinds if isinstance(kind, wanted)), None)

    @cached_property
    def fields(self) -> tuple[Field[Any], ...]:
        """The fields that each of its events needs beyond the usual ones, refunds aside."""
        # The order is part of a fingerprint, so it is the registry's.
        return tuple(field for kind in KINDS if self.kind(kind) for field in kind.READS)

    @cached_property
    def optional_fields(self) -> tuple[Field[Any], ...]:
        return tuple(field for kind in KINDS if self.kind(kind) for field in kind.MAY_READ)

    @cached_property
    def amount_kind(self) -> Kind | None:
        """The kind that works out an event's amount from another field, if there is one."""
        return next((kind for kind in self.kinds if kind.amount_field()), None)

    def normalised(self, setting: str) -> "Policy":
        """Check the definition and spell it in the one way that its version is taken from.

        >>> policy = Policy(mode="bankers", increment="0.050").normalised("policies.coins")
        >>> policy.describe()
        'half_even to 0.05'
        >>> policy.version == Policy(mode="half_even", increment="0.05").version
        True
        """
        rounding = self.rounding.checked(setting)
        kinds = [self._part(kind).checked(setting, rounding) for kind in KINDS]
        in_use = [kind for kind in kinds if kind.is_in_use]
        for earlier, later in combinations(in_use, 2):
            first, second = later.switch(), earlier.switch()
            if second not in later.COMBINES_WITH and first not in earlier.COMBINES_WITH:
                raise ConfigError(
                    f"{setting}: {first} does not combine with {second}; remove one, "
                    "or make two policies"
                )
        for kind in in_use:
            kind.check_among(setting, rounding, in_use)
        return Policy.of(rounding, *kinds)

    @cached_property
    def version(self) -> str:
        """The text that is hashed is a stored format."""
        settings: dict[str, object] = {}
        parts: list[Rounding | Kind] = [self.rounding, *map(self._part, KINDS)]
        for part in parts:
            settings |= {name: getattr(part, name) for name in part.VERSIONED.always}
            settings |= part.VERSIONED.changed(part)
        text = ";".join(f"{name}={value}" for name, value in settings.items())
        return hashlib.sha256(text.encode()).hexdigest()[:8]

    def describe(self) -> str:
        words = Words([], ["via the minor unit"] if self.rounding.via_minor_unit else [])
        for kind in self.kinds:
            kind.describe(words)
        return ", ".join([*words.before, self.rounding.describe(), *words.after])

    def plan(self, name: str, currency: str, target: str | None, decimals: Decimals) -> Plan:
        """`target` is where an event's own rate leads. Raises Rejection where there is no plan."""
        require_currency("currency", currency, decimals)
        site = Site(
            name, self.version, self.rounding, tuple(self.kinds), currency, target, decimals
        )

        def wrapped_in(kinds: list[Kind]) -> Plan:
            if not kinds:
                return PlainPlan(site)
            return kinds[-1].plan(site, lambda: wrapped_in(kinds[:-1]))

        return wrapped_in(self.kinds)

    def _part(self, part: type[S]) -> S:
        return part(**{name: getattr(self, name) for name in part.__struct_fields__})
