"""Structs that are generated from the table of fields, and that forbid unknown keys.

A record that fits them has nothing unread by construction. Senders add members of their own, such
as an `sku`. The Structs learn those as they come, and admit only the values that are harmless.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import chain, islice, repeat
from operator import attrgetter
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Raw

from halfcent.columns import pick, spread
from halfcent.decoding.documents.changes import NAMES_OF_WRAPPERS
from halfcent.decoding.doubts.unread import harmless_type
from halfcent.decoding.paths import Paths
from halfcent.decoding.shapes import (
    NAME,
    ONLY_NULL,
    RAW,
    TEXT,
    Leaf,
    Number,
    Path,
    UnsuitedMappingError,
    is_nameable,
    struct_of,
    unknown_path,
)
from halfcent.decoding.values.amounts import COMPANIONS
from halfcent.policies.fields import Form, ListOf, Member, Object
from halfcent.policies.kinds.registry import FIELDS
from halfcent.records.extras import Part, Sent

Convert = Callable[[Sequence[Any], Sequence[Sent]], list[Any]]
"""From a column of members as they were decoded, each with its event, to their values."""
ReadFigure = Callable[[Form, str, Any, str], Any]
"""Takes the figure's form, its setting, the figure as it was decoded, and the event's currency."""

_LEARNT_MAX = 64
_FIGURES_CACHED_MAX = 1024
_BASICS = {
    **dict.fromkeys(("id", "account"), NAME),
    **dict.fromkeys(("currency", "policy"), TEXT),
    **dict.fromkeys(("amount", "charged", "time"), Leaf(Any)),
    "metadata": RAW,
}
_WITH_RULES_OF_THEIR_OWN = NAMES_OF_WRAPPERS.union(*COMPANIONS.values()) - {"units"}
"""`units` has none without its `nanos`."""
_currency_of = attrgetter("currency")


class Structs:
    """Those of one mapping. Raises UnsuitedMappingError."""

    def __init__(self, paths: Paths, read_figure: ReadFigure) -> None:
        self._paths = paths
        self._read_figure = read_figure
        self._learnt: dict[Path, Leaf] = {}
        self._generate()

    def decode(self, text: bytes) -> dict[str, Any]:
        """Give each of the event's members by its standard name. Raises as msgspec does."""
        while True:
            try:
                return self._decode(text)
            except msgspec.ValidationError as error:
                if not self._learn(unknown_path(error)):
                    raise

    def _learn(self, path: Path | None) -> bool:
        if not path or path in self._learnt or len(self._learnt) >= _LEARNT_MAX:
            return False
        if not _is_ordinary(name := path[-1]):
            return False
        kind = None if self._paths.may_be_miscased(name) else harmless_type(name)
        kind = Raw if self._paths.is_ignored(".".join(path)) else kind
        self._learnt = {**self._learnt, path: Leaf(kind)}  # another thread may be reading the old
        self._generate()
        return True

    def _generate(self) -> None:
        mapping = self._paths.mapping
        leaves = {n: (path, leaf) for n, leaf in _BASICS.items() if (path := mapping.path(n))}
        leaves |= {f"only.{path}": (path, RAW) for path in mapping.only}
        members = [(field.name, field.setting, field.member) for field in FIELDS]
        struct, values_of, self.converters = self._struct(members, leaves, ())
        decode, names = msgspec.json.Decoder(struct, float_hook=Number).decode, list(leaves)
        self._decode: Callable[[bytes], dict[str, Any]] = lambda text: dict(
            zip(names, values_of(decode(text)), strict=True)
        )

    def _struct(
        self,
        members: Iterable[tuple[str, str, Member]],
        leaves: dict[str, tuple[str, Leaf]],
        above: Path,
    ) -> tuple[Any, Callable[[Any], tuple[Any, ...]], dict[str, Convert]]:
        """Add the members to `leaves`, which has each one's path and type by its name.

        Gives the Struct, what takes the leaves' values from one, and the members' converters.
        """
        converters: dict[str, Convert] = {}
        typed: list[tuple[str, Leaf]] = []
        for name, setting, member in members:
            way = self._paths.read[setting]
            if way and not self._paths.is_turned_off(setting, ".".join(above)):
                kind, converters[name] = self._member(setting, member, (*above, *way.split(".")))
                leaves[name] = way, Leaf(kind | None)
            shorthand = member.form.shorthand if isinstance(member.form, ListOf) else None
            ways = [self._paths.read[s] for _, s, _ in shorthand.members] if shorthand else []
            typed += [(way, ONLY_NULL) for way in ways if way]
        typed += leaves.values()
        by_path = {tuple(way.split(".")): leaf for way, leaf in typed}
        if len(by_path) < len(typed) or not all(_is_ordinary(n) for p in by_path for n in p):
            raise UnsuitedMappingError
        holders = {(*above, *path[:depth]) for path in by_path for depth in range(len(path))}
        for path, leaf in self._learnt.items():
            if path[:-1] in holders:
                by_path.setdefault(path[len(above) :], leaf)
        struct, attributes = struct_of(by_path, is_closed=True)
        in_order = [attributes[tuple(way.split("."))] for way, _ in leaves.values()]
        return struct, attrgetter(*in_order), converters

    def _member(self, setting: str, member: Member, path: Path) -> tuple[Any, Convert]:
        """Give the type that a member is decoded as, and how its value follows from that."""
        form = member.form
        if isinstance(form, ListOf):
            struct, convert = self._object(form.item, path)
            counts = Meta(min_length=int(not form.may_be_empty), max_length=form.count_max)
            kind = Annotated[list[struct], counts]  # type: ignore[valid-type]
            return kind, partial(_convert_lists, convert)
        if isinstance(form, Object):
            return self._object(form, path)
        if form in (Form.NAME, Form.IDENTIFIER):
            return NAME.kind, lambda names, _: list(map(str, names))
        if form is Form.FLAG:
            return bool, lambda flags, _: list(flags)
        read = lru_cache(_FIGURES_CACHED_MAX, typed=True)(partial(self._read_figure, form, setting))
        return Any, lambda figures, events: list(map(read, figures, map(_currency_of, events)))

    def _object(self, layout: Object, path: Path) -> tuple[Any, Convert]:
        struct, values_of, converters = self._struct(layout.members, {}, path)
        defaults = {field.name: field.default for field in msgspec.structs.fields(layout.part)}

        def convert_objects(decoded: Sequence[Any], events: Sequence[Sent]) -> list[Part | None]:
            columns = dict(zip(converters, zip(*map(values_of, decoded), strict=True), strict=True))
            if any(None in columns[name] for name in layout.required):
                raise ValueError("a member is missing")
            fields = [
                _convert_stated(converters[name], columns[name], events, default)
                if name in columns
                else repeat(default)
                for name, default in defaults.items()
            ]
            return list(map(layout.part.checked, map(layout.part, *fields), events))

        return struct, convert_objects


def _convert_stated(
    convert: Convert, column: Sequence[Any], events: Sequence[Sent], default: object
) -> Sequence[Any]:
    """Convert the members of a column that are not null or absent."""
    if (absent := column.count(None)) in (0, len(column)):
        return [default] * absent if absent else convert(column, events)
    stated = [at for at, value in enumerate(column) if value is not None]
    return spread(convert(pick(column, stated), pick(events, stated)), stated, len(column), default)


def _convert_lists(
    convert: Convert, lists: Sequence[list[Any]], events: Sequence[Sent]
) -> list[list[Any]]:
    """The items of all the lists make one column."""
    events = list(chain.from_iterable(map(repeat, events, map(len, lists))))
    items = iter(convert(list(chain.from_iterable(lists)), events) if events else ())
    return [list(islice(items, len(own))) for own in lists]


def _is_ordinary(name: str) -> bool:
    """Whether a member of that name changes nothing in how `MappedReader` reads the others."""
    is_special = "." in name or name.isdecimal() or name in _WITH_RULES_OF_THEIR_OWN
    return bool(is_nameable(name)) and not is_special
