"""Lists that grow with the configuration, stored over as many rows as they need.

The first page has the list's own name. Later ones add `#1`, `#2` and so on.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TypeVar

from halfcent.state.rows import Rows
from halfcent.state.stored import encode

T = TypeVar("T")

# An item is at most a tally: two names, six counts and four sums, in under 600 bytes.
ITEMS_MAX = 48


def read(rows: Rows, name: str, decode: Callable[[bytes], list[T]]) -> list[T]:
    return [item for _, page in _pages(rows, name) for item in decode(page)]


def write(rows: Rows, name: str, items: Sequence[object]) -> None:
    """Write the pages that change. An empty list deletes them all."""
    old = dict(_pages(rows, name))
    for number, start in enumerate(range(0, len(items), ITEMS_MAX)):
        page, own = encode(items[start : start + ITEMS_MAX]), page_name(name, number)
        if old.pop(own, None) != page:
            rows.set(own, page)
    for own in old:
        rows.set(own, None)


def split_name(own: str) -> tuple[str, int]:
    name, _, number = own.partition("#")
    return name, int(number or 0)


def page_name(name: str, number: int) -> str:
    return f"{name}#{number}" if number else name


def _pages(rows: Rows, name: str) -> Iterator[tuple[str, bytes]]:
    for number in count():
        own = page_name(name, number)
        if (page := rows.get(own)) is None:
            return
        yield own, page
