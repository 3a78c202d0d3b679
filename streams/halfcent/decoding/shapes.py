"""Pulling columns out of a batch of JSON objects, with one compiled decoding of each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

Path = tuple[str, ...]
UNFIT = (msgspec.DecodeError, ValueError, TypeError, RecursionError)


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
    """Knows only objects that lie straight under their names. Any other record does not fit."""

    def __init__(self, leaves: Mapping[Path, Leaf], is_closed: bool = False) -> None:
        """A closed shape allows no other field at the top."""
        self._passes: list[tuple[Any, Any, dict[Path, Any]]] = []
        left = dict(leaves)
        # A path that is both a leaf and the way to another needs a pass of its own.
        while left:
            tree: _Tree = {}
            taken = [path for path, leaf in left.items() if _plant(tree, path, leaf)]
            names: dict[Path, str] = {}
            kind = _struct(tree, (), names, is_closed and not self._passes)
            getters = {p: _column_getter(names[p]) for p in taken if left.pop(p) is not ABSENT}
            decode = msgspec.json.Decoder(kind, float_hook=Number).decode
            self._passes.append((decode, kind(), getters))

    def columns(self, values: Sequence[bytes], odd: set[int]) -> dict[Path, list[Any]]:
        """A record that does not fit has the defaults, and its position is added to `odd`."""
        columns: dict[Path, list[Any]] = {}
        for decode, blank, getters in self._passes:
            objects: list[Any] = []
            remaining = iter(values)
            while len(objects) < len(values):
                try:
                    objects.extend(map(decode, remaining))
                except UNFIT:
                    odd.add(len(objects))
                    objects.append(blank)
            columns |= {path: getter(objects) for path, getter in getters.items()}
        return columns


def dotted_names(path: Path) -> Iterable[Path]:
    """Give the names with dots in them that would take the place of some of a path's."""
    for start in range(len(path)):
        for end in range(start + 2, len(path) + 1):
            yield (*path[:start], ".".join(path[start:end]))


def _column_getter(attributes: str) -> Callable[[list[Any]], list[Any]]:
    """Thrice as quick as `attrgetter`. The names are made here, like `f0.f2`, and no user's."""
    getter: Callable[[list[Any]], list[Any]] = eval(f"lambda all: [o.{attributes} for o in all]")
    return getter


def _plant(tree: _Tree, path: Path, leaf: Leaf) -> bool:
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
