"""Structs that are made from paths, so that one compiled decoding finds all their values."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Raw

from halfcent.records.json_paths import decode_members
from halfcent.records.transaction import NULL, Name

Path = tuple[str, ...]
DECODING_ERRORS = (msgspec.DecodeError, ValueError, TypeError, RecursionError)

_TIMES_LEARNT_MAX = 64
_LEAVES_MAX = 1000
_UNKNOWN_FIELD = re.compile(r"Object contains unknown field `(.*?)`(?: - at `\$(.*)`)?", re.DOTALL)

is_nameable = re.compile(r'[^"\\\x00-\x1f]{1,200}').fullmatch
"""A Struct cannot have a member whose name JSON would have to escape."""


class UnsuitedMappingError(Exception):
    """Under this mapping, a reader cannot be used."""


class Number(str):
    """The digits of a JSON number that is not an integer."""

    __slots__ = ()


class Leaf(NamedTuple):
    kind: Any
    default: object = None
    has_column: bool = True


ABSENT = Leaf(Annotated[str, Meta(min_length=2**31 - 1)], "", has_column=False)
"""No value fits it, so an object that has the field does not fit the shape."""
ONLY_NULL, SKIPPED = Leaf(None, has_column=False), Leaf(Raw, has_column=False)
TEXT, RAW = Leaf(str | None), Leaf(Raw, NULL)
NAME = Leaf(Name | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | None)

_Tree = dict[str, "_Tree | Leaf"]


class Shape:
    """The fields to pull out, by path. A record fits if each path leads through plain objects."""

    def __init__(
        self, leaves: Mapping[Path, Leaf], leaf_for: Callable[[Path], Leaf] | None = None
    ) -> None:
        """With `leaf_for`, no other member goes unseen: it is asked once about each new one."""
        self._leaves = dict(leaves)
        self._leaf_for = leaf_for
        self._times_learnt = 0
        self._compile()

    def columns(self, values: Sequence[bytes], misfits: set[int]) -> dict[Path, list[Any]]:
        """A record that does not fit gets the defaults, and its position joins `misfits`."""
        columns: dict[Path, list[Any]] = {}
        for decode, blank, getters in self._passes:
            objects: list[Any] = []
            remaining = iter(values)
            while len(objects) < len(values):
                try:
                    objects.extend(map(decode, remaining))
                except DECODING_ERRORS as error:
                    if self._learn(unknown_path(error), values[len(objects)]):
                        return self.columns(values, misfits)
                    misfits.add(len(objects))
                    objects.append(blank)
            columns |= {path: list(map(getter, objects)) for path, getter in getters.items()}
        return columns

    def _learn(self, unknown: Path | None, value: bytes) -> bool:
        """Add all the members of the object that has an unknown one."""
        if not (unknown and self._leaf_for) or self._times_learnt >= _TIMES_LEARNT_MAX:
            return False
        holder, known = unknown[:-1], {path[: len(unknown)] for path in self._leaves}
        try:
            members = decode_members(value)
            for name in holder:
                members = decode_members(members[name])
        except (*DECODING_ERRORS, KeyError):
            return False
        new = {(*holder, name) for name in members if is_nameable(name)} - known
        if unknown not in new or len(self._leaves) + len(new) > _LEAVES_MAX:
            return False
        self._leaves |= {path: self._leaf_for(path) for path in new}
        self._times_learnt += 1
        self._compile()
        return True

    def _compile(self) -> None:
        self._passes: list[tuple[Any, Any, dict[Path, Any]]] = []
        unplaced = dict(sorted(self._leaves.items(), key=lambda pair: -len(pair[0])))
        # One decoding cannot give both `a` and `a.b`, so such paths take a further pass.
        while unplaced:
            tree: _Tree = {}
            taken = {p: leaf for p, leaf in unplaced.items() if _add_to_tree(tree, p, leaf)}
            kind, names = struct_of(taken, is_closed=bool(self._leaf_for and not self._passes))
            getters = {p: attrgetter(names[p]) for p in taken if unplaced.pop(p).has_column}
            decode = msgspec.json.Decoder(kind, float_hook=Number).decode
            self._passes.append((decode, kind(), getters))


def struct_of(leaves: Mapping[Path, Leaf], is_closed: bool) -> tuple[Any, dict[Path, str]]:
    """Give a Struct, and the attribute of each path. A closed object allows no other member."""
    tree: _Tree = {}
    for path, leaf in leaves.items():
        if not (all(map(is_nameable, path)) and _add_to_tree(tree, path, leaf)):
            raise UnsuitedMappingError
    names: dict[Path, str] = {}
    return _struct(tree, (), names, is_closed), names


def unknown_path(error: Exception) -> Path | None:
    """Give the member that a closed object did not allow, without positions, if that was why."""
    if not (match := _UNKNOWN_FIELD.fullmatch(str(error))):
        return None
    return (*re.findall(r"\.([^.\[]+)", match[2] or ""), match[1])


def dotted_names(path: Path) -> Iterable[Path]:
    """Give the keys with dots that a path could also mean: for `a`, `b`, the one key `a.b`."""
    for start in range(len(path)):
        for end in range(start + 2, len(path) + 1):
            yield (*path[:start], ".".join(path[start:end]))


def _add_to_tree(tree: _Tree, path: Path, leaf: Leaf) -> bool:
    """Gives False if the path clashes with one that the tree has already."""
    for name in path[:-1]:
        branch = tree.setdefault(name, {})
        if isinstance(branch, Leaf):
            return False
        tree = branch
    return tree.setdefault(path[-1], leaf) is leaf


def _struct(tree: _Tree, above: Path, names: dict[Path, str], is_closed: bool) -> Any:
    members, prefix = [], f"{names[above]}." if above else ""
    for number, (name, node) in enumerate(tree.items()):
        names[*above, name] = f"{prefix}f{number}"
        if not isinstance(node, Leaf):
            inner = _struct(node, (*above, name), names, is_closed)
            node = Leaf(inner, inner())
        members.append((f"f{number}", node.kind, msgspec.field(default=node.default, name=name)))
    return msgspec.defstruct(
        "Shape", members, frozen=True, gc=False, forbid_unknown_fields=is_closed
    )
