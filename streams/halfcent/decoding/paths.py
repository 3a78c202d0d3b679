"""Where a mapping finds the fields of the table, and what its `ignore` covers."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from halfcent.policies.edition import V0_3, V0_4, Edition
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.registry import DECISIVE_FIELDS, EXTRA_FIELDS, PATHS, PLACES
from halfcent.policies.policy import Policy
from halfcent.policies.terms import BASIC_FIELDS, InputMapping
from halfcent.records.extras import REFUND_OF

PATH_LENGTH_MAX = 200
"""A sender's path is cut to this in messages."""

_POSITION = re.compile(r"\.\d+(?=\.|$)")


def without_positions(label: str) -> str:
    """Give `lines.discount` for `lines.3.discount`, which is how `ignore` names it."""
    return _POSITION.sub("", label).removeprefix("payload.")


class Paths:
    def __init__(self, mapping: InputMapping, edition: Edition) -> None:
        self.mapping = mapping
        self._edition = edition
        self.read = {
            place.setting: mapping.path(place.setting) if place.member.since <= edition else ""
            for place in PLACES
        }
        """By setting. One that is empty is not read."""
        self.nested = {name for name in (*BASIC_FIELDS, *PATHS) if "." in mapping.path(name)}
        """The settings whose paths go on into a further object."""
        self.known = {*map(mapping.path, (*BASIC_FIELDS, *EXTRA_FIELDS)), *mapping.only}
        """The paths of an event that are not searched for unread figures."""
        self.mapped = _mapped_paths(mapping) if edition >= V0_4 else set()
        """The whole paths that [input] sets, which `ignore` does not hide."""
        self._ignored = [path.removeprefix("payload.") for path in mapping.ignore]
        entries = (".*".join(map(re.escape, entry.split("*"))) for entry in self._ignored)
        self._covers = re.compile(rf"(?:{'|'.join(entries)})(?:\.|\Z)", re.DOTALL).match
        self._may_be_turned_off = {
            place.setting
            for place in PLACES
            if place.member.since >= V0_3 and self.read[place.setting] == PATHS[place.setting]
        } - {"tax_rate"}  # a tax cannot do without its rate
        self._spellings: defaultdict[str, set[str]] = defaultdict(set)
        for path in (*map(mapping.path, BASIC_FIELDS), *self.read.values()):
            for name in path.split("."):
                self._spellings[name.lower()].add(name)
        self._first_names = frozenset().union(*map(_first_names, self.read.values()))
        self._settings_from = lru_cache(maxsize=256)(self._find_settings_from)

    def is_ignored(self, label: str) -> bool:
        """A path in `ignore` covers all that lies below it, and a `*` stands for any text."""
        if not self._ignored or (bare := without_positions(label)) in self.mapped:
            return False
        return any(self._covers(path[: 2 * PATH_LENGTH_MAX]) for path in (bare, label))

    def may_be_miscased(self, name: str) -> bool:
        """Whether a path has this name in another letter case."""
        spellings = self._spellings.get(name.lower(), ())
        return len(spellings) > (name in spellings)

    def may_raise_doubt(self, setting: str) -> bool:
        """An unread field raises none if it is ignored, or is on the way to a basic field."""
        path, basics = self.mapping.path(setting), map(self.mapping.path, BASIC_FIELDS)
        return not (self.is_ignored(path) or any(f"{b}.".startswith(f"{path}.") for b in basics))

    def reads_refund_of(self, policy: Policy, label: str = "") -> bool:
        """A refundable policy always does. Under any other, `ignore` turns the field off.

        `label` is what a table calls the field.
        """
        is_ignored = not self.may_raise_doubt(REFUND_OF) or (label and self.is_ignored(label))
        return bool(policy.kind(Refundable)) or (self._edition >= V0_4 and not is_ignored)

    def is_turned_off(self, setting: str, holder: str) -> bool:
        """`ignore` turns off a later field whose name a sender already uses for something else."""
        may_be = setting in self._may_be_turned_off
        return (
            may_be
            and _POSITION.sub("", f"{holder}.{self.read[setting]}").removeprefix(".")
            in self._ignored
        )

    def as_published(self) -> InputMapping:
        """Give the mapping of the records that `publish` has put into the standard shape.

        It has made each rate a percentage and has applied `ignore`, whose paths are the sender's.
        Applied again, that could turn off a field that `publish` has filled.
        """
        mapping = self.mapping
        passed_on = [
            field.name for field in DECISIVE_FIELDS if not self.may_raise_doubt(field.name)
        ]
        passed_on += ["*allowances.*"] if mapping.ignore else []  # their signs have been checked
        rates = "percent" if mapping.tax_rate_format or mapping.ignore else None
        return InputMapping(charged="charged", time="time", tax_rate_format=rates, ignore=passed_on)

    def settings_among(self, names: Iterable[str]) -> frozenset[str]:
        """Give the settings that may have a value in an object whose members have these names."""
        return self._settings_from(self._first_names.intersection(names))

    def _find_settings_from(self, names: frozenset[str]) -> frozenset[str]:
        return frozenset(s for s, path in self.read.items() if _first_names(path) & names)


def _mapped_paths(mapping: InputMapping) -> set[str]:
    ways = [(name,) for name in BASIC_FIELDS] + [(*p.holders, p.setting) for p in PLACES]
    default = InputMapping()
    return {
        without_positions(".".join(map(mapping.path, way)))
        for way in ways
        if mapping.path(way[-1]) != default.path(way[-1])
    }


def _first_names(path: str) -> set[str]:
    """Give the members at which a path may begin. A name may itself hold dots."""
    return {path.rsplit(".", dots)[0] for dots in range(path.count(".") + 1)} if path else set()
