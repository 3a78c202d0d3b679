"""Pulling columns out of a batch of JSON objects, with one compiled decoding of each."""

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

Path = tuple[str, ...]
DECODING_ERRORS = (msgspec.DecodeError, ValueError, TypeError, RecursionError)


class Number(str):
    """The digits of a JSON number that is not an integer."""

    __slots__ = ()


class Leaf(NamedTuple):
    kind: Any
    default: object = None


ABSENT = Leaf(Annotated[str, Meta(min_length=2**31 - 1)], "")
"""No value fits it, so an object that has the field does not fit the shape."""

_Tree = dict[str, "_Tree | Leaf"]


class Shape:
    """The fields to pull out, by path. A record fits if each path leads through plain objects."""

    def __init__(self, leaves: Mapping[Path, Leaf], is_closed: bool = False) -> None:
        """A closed shape allows no other field at the top."""
        self._passes: list[tuple[Any, Any, dict[Path, Any]]] = []
        unplaced = dict(leaves)
        # One decoding cannot give both `a` and `a.b`, so such paths take a further pass.
        while unplaced:
            tree: _Tree = {}
            taken = [path for path, leaf in unplaced.items() if _add_to_tree(tree, path, leaf)]
            names: dict[Path, str] = {}
            kind = _struct(tree, (), names, is_closed and not self._passes)
            getters = {p: attrgetter(names[p]) for p in taken if unplaced.pop(p) is not ABSENT}
            decode = msgspec.json.Decoder(kind, float_hook=Number).decode
            self._passes.append((decode, kind(), getters))

    def columns(self, values: Sequence[bytes], misfits: set[int]) -> dict[Path, list[Any]]:
        """A record that does not fit gets the defaults, and its position joins `misfits`."""
        columns: dict[Path, list[Any]] = {}
        for decode, blank, getters in self._passes:
            objects: list[Any] = []
            remaining = iter(values)
            while len(objects) < len(values):
                try:
                    objects.extend(map(decode, remaining))
                except DECODING_ERRORS:
                    misfits.add(len(objects))
                    objects.append(blank)
            columns |= {path: list(map(getter, objects)) for path, getter in getters.items()}
        return columns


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


def _struct(tree: _Tree, above: Path, names: dict[Path, str], is_closed: bool = False) -> Any:
    members, prefix = [], f"{names[above]}." if above else ""
    for number, (name, node) in enumerate(tree.items()):
        names[*above, name] = f"{prefix}f{number}"
        if not isinstance(node, Leaf):
            inner = _struct(node, (*above, name), names)
            node = Leaf(inner, inner())
        members.append((f"f{number}", node.kind, msgspec.field(default=node.default, name=name)))
    return msgspec.defstruct(
        "Shape", members, frozen=True, gc=False, forbid_unknown_fields=is_closed
    )
