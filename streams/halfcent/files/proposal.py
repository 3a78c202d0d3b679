"""Proposing where a transaction's fields are, from the names and values in a sample."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

import msgspec

from halfcent.adapters.recognition import adapter_for
from halfcent.decoding.absent_paths import Names, walk
from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.meanings import judge_text
from halfcent.files.encodings import escaped
from halfcent.files.formats.grid import Grid, Header
from halfcent.files.tables.columns import simplified
from halfcent.money.currencies import DECIMALS
from halfcent.records.json_paths import decode_members, text_of

SAMPLE_EVENTS = 200
_TITLE_LINES_MAX = 50
_MEMBERS_MAX = 1000
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}([.,][0-9]{1,30})?")
_NOT_THE_EVENT = frozenset(["schema", "before", "source", "previous_attributes", "metadata"])
# For each field, patterns for its name, the likeliest first.
_NAMES = {
    "amount": (
        "amount",
        "amount(in)?(cents|minor(units)?|micros)|(total|gross|billed)(amount|cost|price)?|betrag",
        "(?!.*(tax|fee|discount|refund|charged|unit)).*(amount|total|cost|price|value|cents).*",
    ),
    "id": (
        "id",
        "(transaction|payment|charge|tx|txn|event|invoice|order)(id|no|number)",
        "uuid",
        "(transaction|payment|charge|tx|txn)ref(erence)?",
    ),
    "currency": ("currency", ".*(currency|ccy).*", ".*"),
    "account": ("account", "(account|customer|client)(id|no|number)?", ".*(account|customer)id"),
    "charged": ("charged", ".*charged.*"),
}

Event = dict[Names, str]


class Proposal(NamedTuple):
    is_table: bool
    paths: dict[str, list[str]]
    """For each field that has any, the paths or columns that may hold it, the likeliest first."""
    are_amounts_whole: bool
    adapter: str | None = None
    """The shipped adapter that reads the sample."""


def propose_for_json(texts: Sequence[str]) -> Proposal:
    events: list[Event] = []
    for text in texts:
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            if adapter := adapter_for(msgspec.json.decode(escaped(text))):
                return Proposal(is_table=False, paths={}, are_amounts_whole=False, adapter=adapter)
            members = islice(walk(Document(decode_members(escaped(text))).body), _MEMBERS_MAX)
            events.append(
                {
                    names: text_of(value)
                    for names, value in members
                    if value[:1] not in b"{[ntf"
                    and _NOT_THE_EVENT.isdisjoint(names)
                    and not any(map(str.isdecimal, names))
                }
            )
    return _propose(events, is_table=False)


def propose_for_table(grid: Grid) -> Proposal:
    """The header is taken to be the first of the widest lines."""
    headers = [
        Header(delimiter, line, [escaped(name).strip() for name in names], {}, {})
        for line, readings in islice(grid.first_lines(), _TITLE_LINES_MAX)
        for delimiter, names in readings.items()
        if not any(map(judge_text, names))
    ]
    if not headers:
        return _propose([], is_table=True)
    header = max(headers, key=lambda header: len([*filter(None, header.names)]))
    events: list[Event] = [
        {(name,): cell.strip() for name, cell in zip(header.names, cells, strict=False) if cell}
        for _, cells in islice(grid.records(header), SAMPLE_EVENTS)
    ]
    return _propose(events, is_table=True)


def _propose(events: list[Event], is_table: bool) -> Proposal:
    values: defaultdict[Names, list[str]] = defaultdict(list)
    for event in events:
        for names, value in event.items():
            if "".join(names).isprintable():
                values[names].append(value)
    amounts = _candidates("amount", values, (), judge_text)
    rounded: list[Names] = []
    if pair := _before_and_after_rounding(events, amounts, list(values)):
        before, after = pair
        amounts, rounded = [before, *(names for names in amounts if names not in pair)], [after]
    anchors = amounts or _candidates("currency", values, (), _is_currency)
    beside = anchors[0][:-1] if anchors else ()
    found = {
        "id": _candidates("id", values, beside, bool),
        "account": _candidates("account", values, beside, bool),
        "amount": amounts,
        "currency": _candidates("currency", values, beside, _is_currency),
        "charged": _candidates("charged", values, beside, judge_text) or rounded,
    }
    paths = {field: list(map(".".join, its)) for field, its in found.items() if its}
    are_whole = bool(amounts) and not re.search("[.,]", "".join(values[amounts[0]]))
    return Proposal(is_table, paths, are_whole)


def _before_and_after_rounding(
    events: list[Event], amounts: list[Names], fields: list[Names]
) -> tuple[Names, Names] | None:
    """A name such as `billed_amount` may be either, so the figures decide."""
    for likeliest in amounts[:1]:
        pairs = [(other, likeliest) for other in amounts[1:]]
        pairs += [(likeliest, other) for other in fields]
        for before, after in pairs:
            figures = [(_figure(event, before), _figure(event, after)) for event in events]
            changed = [(old, new) for old, new in figures if old and new is not None and old != new]
            if sum(_is_rounding(old, new) for old, new in changed) * 2 > len(changed):
                return before, after
    return None


def _figure(event: Event, names: Names) -> Decimal | None:
    text = event.get(names, "")
    return Decimal(text.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(text) else None


def _is_rounding(before: Decimal, after: Decimal) -> bool:
    """Zero is no evidence: an unused field is near every small amount."""
    last_place = Decimal(1).scaleb(int(after.as_tuple().exponent))
    return bool(after) and abs(before - after) < last_place


def _is_currency(code: str) -> bool:
    return code.upper() in DECIMALS


def _candidates(
    field: str, values: dict[Names, list[str]], beside: Names, fits: Callable[[str], object]
) -> list[Names]:
    """A field is likeliest under its own name, and in the object that holds the amount."""
    ranks = {}
    for names, texts in values.items():
        spellings = [simplified(names[-1])]
        if field != "id" and spellings[0] in ("id", "value"):  # as in customer.id and amount.value
            spellings.append(simplified("".join(names[-2:])))
        patterns = enumerate(_NAMES[field])
        rank = next((n for n, p in patterns if any(re.fullmatch(p, s) for s in spellings)), None)
        is_of_another = field == "id" and names[:-1] != beside[: len(names) - 1]
        if is_of_another and re.search("customer|account|user|merchant", "".join(names).lower()):
            continue
        if rank is not None and sum(map(bool, map(fits, texts))) * 2 > len(texts):
            ranks[names] = rank, names[:-1] != beside, -len(texts), len(names)
    return sorted(ranks, key=ranks.__getitem__)
