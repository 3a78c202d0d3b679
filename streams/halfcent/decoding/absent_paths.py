"""Paths of a configuration that no event has, which are most likely mistyped."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import msgspec

from halfcent.decoding.decoder import Decoder
from halfcent.decoding.documents.document import Document
from halfcent.errors import nearest, shown
from halfcent.policies.kinds.registry import EXTRA_FIELDS, PATHS
from halfcent.policies.terms import BASIC_FIELDS, InputMapping, Rule
from halfcent.records.envelope import Record
from halfcent.records.json_paths import Members, decode_members, find, members_of, unquoted
from halfcent.records.transaction import Transaction

_SETTINGS = (*BASIC_FIELDS, *PATHS)
_DEPTH_MAX = 16
_EVENTS_LEARNT_FROM = 200
_MEMBERS_OF_AN_EVENT_MAX = 1000
_KNOWN_PATHS_MAX = 5000

Names = tuple[str, ...]


class Wanted(NamedTuple):
    path: str
    is_in_item: bool = False
    """Whether the path may begin at an object within the event, such as a line."""

    @classmethod
    def of(cls, setting: str, path: str) -> "Wanted":
        return cls(path, setting in PATHS and setting not in EXTRA_FIELDS)


class Absent(NamedTuple):
    setting: str
    path: str
    nearest: str | None
    events: int

    def __str__(self) -> str:
        remedy = f"did you mean {shown(self.nearest, 255)}?" if self.nearest else "check the path"
        path = shown(self.path, 255)
        return f"{self.setting}: no event of the {self.events:,} read has {path}; {remedy}"


def mapped_paths(mapping: InputMapping) -> dict[str, Wanted]:
    """Give the paths that [input] sets, by the name of the setting."""
    default, in_headers = (
        InputMapping(),
        {"id": mapping.id_header, "account": mapping.account_header},
    )
    return {
        f"input.{name}": Wanted.of(name, path)
        for name in _SETTINGS
        if (path := mapping.path(name)) and path != default.path(name) and not in_headers.get(name)
    } | {f"input.only.{path}": Wanted(path) for path in mapping.only}


def walk(members: Members, above: Names = ()) -> Iterator[tuple[Names, bytes]]:
    """Give every value with the way to it, also into JSON that a string holds."""
    for name, raw in members.items():
        value = unquoted(bytes(raw))
        yield (*above, name), value
        if len(above) < _DEPTH_MAX:
            yield from walk(members_of(value), (*above, name))


class PathSearch:
    """Strikes each path off at the first event that has it, and then costs nothing."""

    def __init__(self, wanted: Mapping[str, Wanted]) -> None:
        self.unseen = dict(wanted)
        self._known: dict[Names, None] = {}
        self._events = 0

    def look_at(self, text: bytes) -> None:
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # it is rejected elsewhere
            document = Document(decode_members(text))
            self._events += 1
            if self._events <= _EVENTS_LEARNT_FROM and len(self._known) < _KNOWN_PATHS_MAX:
                for names, _ in islice(walk(document.body), _MEMBERS_OF_AN_EVENT_MAX):
                    self._known[names] = None
            self.unseen = {s: w for s, w in self.unseen.items() if not _has(document, w)}

    def look_at_records(self, records: Iterable[Record], decoder: Decoder) -> None:
        for record in records:
            if not self.unseen:
                return
            self.look_at(decoder.mapped_json(record.value, record.headers))

    def absent(self) -> list[Absent]:
        """A path that events have with no value is left out, as it is not mistyped."""
        found = [
            Absent(setting, wanted.path, self.nearest(wanted), self._events)
            for setting, wanted in self.unseen.items()
        ]
        return [absent for absent in found if absent.events and absent.nearest != absent.path]

    def nearest(self, wanted: Wanted) -> str | None:
        """Go name by name, since paths with a long beginning in common all look alike."""
        names = wanted.path.split(".")
        known = [path[-len(names) :] if wanted.is_in_item else path for path in self._known]
        if names[0] == "payload":
            known += [("payload", *path) for path in known]
        alike = [
            ".".join(path)
            for path in dict.fromkeys(known)
            if len(path) == len(names) and all(map(_are_alike, names, path))
        ]
        moved = (
            ".".join(p) for p in known if p[-1] == names[-1] and not any(map(str.isdecimal, p))
        )
        return nearest(wanted.path, alike) or next(moved, None)


class RulePathSearch(PathSearch):
    """A rule's paths begin at the transaction, and not at the record that it was read from."""

    def __init__(self, rules: Iterable[Rule]) -> None:
        super().__init__(
            {
                f"rules[{number}].when.{path}": Wanted(path)
                for number, rule in enumerate(rules)
                for path in rule.when or ()
                if path != "currency"
            }
        )

    def look_at_all(self, transactions: Iterable[Transaction]) -> None:
        for transaction in transactions:
            if not self.unseen:
                return
            fields = {"account": transaction.account} if transaction.account else {}
            self.look_at(msgspec.json.encode({**fields, "metadata": transaction.metadata}))


def _are_alike(one: str, other: str) -> bool:
    is_lookalike = {one, other} == {"amount", "account"}
    return one == other or (not is_lookalike and nearest(one, [other]) is not None)


def _has(document: Document, wanted: Wanted) -> bool:
    level = [document.body]
    for _ in range(_DEPTH_MAX if wanted.is_in_item else 0):
        values = (unquoted(bytes(value)) for members in level for value in members.values())
        level = list(filter(None, map(members_of, values)))
        if any(find(members, wanted.path) for members in level):
            return True
    return bool(document.find(wanted.path))
