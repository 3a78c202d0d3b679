"""Finding the figures of an event that nothing has read."""

import re
from base64 import b64decode
from collections.abc import Callable, Collection, Iterator, Mapping
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.found import Doubts
from halfcent.decoding.doubts.meanings import (
    CURRENCY_NAMES,
    FIGURE,
    Meaning,
    Name,
    Spelling,
    is_refund_link,
    judge_name,
    judge_text,
    words_of,
)
from halfcent.decoding.doubts.remarks import Remark, judge_remark, possible_remarks
from halfcent.decoding.paths import PATH_LENGTH_MAX
from halfcent.decoding.values.amounts import could_be_base64
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.fields import Field
from halfcent.policies.policy import Policy
from halfcent.records.json_paths import Members, count_openings, members_of, text_of, unquoted
from halfcent.records.rejection import Code
from halfcent.records.warning import Gravity

_BASE64_LENGTH_MAX = 24
# These hold an earlier state of the row, or describe the event.
_NOT_THE_EVENTS = ("before", "old", "previous_attributes", "source", "schema", "transaction")
_is_scaled = re.compile(r"-?[0-9]{1,70}E-?[0-9]{1,2}").fullmatch
_UNIT = re.compile(r"^[^\W\d]{1,3}\.? | [^\W\d]{1,3}\.?$")  # as in `kr. 10` and `10.00 CR`
_has_escaped_bracket = re.compile(rb"\\u00[57][bB]").search
_decode = msgspec.json.Decoder(float_hook=str).decode
_NOT_JSON = Annotated[str, Meta(pattern=r"^(?!\s*[\[{])")]
_WORDS = Annotated[str, Meta(pattern=rf"(?s)^(?!\s*[\[{{]|.*=\Z|(?:{FIGURE.pattern})\Z)")]


class Holder(Enum):
    """What the object is whose fields are looked at."""

    ITEM = auto()
    """A line, a tax or the like. Any figure in it is worth a doubt."""
    PARTY_OR_RATE = auto()
    """Likewise, and no total can show that the figure changes nothing."""
    INVOICE = auto()
    """Only a figure that looks like money is."""


_WITHIN_AN_EVENT = (Holder.ITEM, Holder.PARTY_OR_RATE)


class _Found(msgspec.Struct, frozen=True, gc=False):
    path: str
    text: str
    figure: Spelling
    names: tuple[Name, ...]
    """Of each field on the way from the one that was not read."""


class _Said(NamedTuple):
    path: str
    text: str
    remark: Remark


class UnreadSearch:
    """Adds what it finds to the doubts about one event."""

    def __init__(
        self, doubts: Doubts, document: Document | None = None, may_be_base64: bool = False
    ) -> None:
        self._doubts = doubts
        self._document = document
        self._may_be_base64 = may_be_base64

    def check(
        self,
        label: str,
        members: Members,
        read_paths: Collection[str],
        holder: Holder,
        decisive: Collection[Meaning] = (),
        contrary: Collection[Remark] = (),
    ) -> None:
        """`decisive` are the meanings under which an unread figure makes the total surely wrong.

        `contrary` are the remarks that would contradict the way in which the object was read.
        """
        has_deep_paths = "." in "".join(read_paths)
        for name in members:
            if name in read_paths:
                continue
            value = bytes(members[name])
            if _is_mere_label(name[: PATH_LENGTH_MAX + 1]) and not _may_nest(value):
                continue
            path = f"{label}.{name}" if label else name
            if has_deep_paths and (below := _below(name, read_paths)):
                self.check(path, members_of(unquoted(value)), below, holder, decisive, contrary)
            elif holder in _WITHIN_AN_EVENT or name not in _NOT_THE_EVENTS:
                for found in _contents(path, name, value, self._is_in_base64, contrary):
                    if isinstance(found, _Said):
                        self.add_remark(*found)
                    else:
                        self._judge(found, holder, decisive)

    def check_for_extent(self, label: str, members: Members, read_paths: Collection[str]) -> None:
        """A refund that names no part must have nothing unread that could have been meant as one.

        That is any list or object, and any number but a time or an identifier.
        """
        for name, written in members.items():
            path, value = f"{label}.{name}" if label else name, unquoted(bytes(written))
            is_nested, below = value.startswith((b"{", b"[")), _below(name, read_paths)
            if is_nested and below:
                self.check_for_extent(path, members_of(value), below)
            elif name in read_paths and not below:
                continue
            elif is_nested or self._may_be_extent(path, name, value):
                problem = (
                    "it is not read, and with no amount, all that is left would be refunded; give "
                    'the refund an amount or lines, or say "refund_all": true'
                )
                self._doubts.add(Code.UNREAD_FIELD, path, problem, Gravity.SURELY_WRONG)

    def check_adjustment_of_credit(self, path: str, value: bytes) -> None:
        figures = _contents(path, path.rpartition(".")[2], value, self._is_in_base64, ())
        if any(isinstance(n, _Found) and n.figure is not Spelling.ZERO for n in figures):
            problem = (
                "it is not read, as a credit takes its figures from its invoice; to give back "
                "another sum, send a credit by amount"
            )
            self._doubts.add(Code.UNREAD_FIELD, path, problem)

    def add_field_of_other_policy(
        self, label: str, field: Field[Any], name: str, policies: Mapping[str, Policy]
    ) -> None:
        """`name` is the event's own policy. The message names one that would read the field."""
        own = set(policies[name].fields)
        able = [other for other, policy in policies.items() if field in policy.fields]
        if whole := [other for other in able if own <= set(policies[other].fields)]:
            remedy = f"choose a policy that does, such as {whole[0]}"
        else:
            like = f" like {able[0]}" if able else ""
            remedy = f"define a policy{like} that reads it beside the event's other fields"
        problem = f"policy {name} does not read it, so the event would settle without it"
        self._doubts.add(Code.UNREAD_FIELD, label, f"{problem}; {remedy}")

    def add_refund_link(self, label: str, remedy: str) -> None:
        problem = f"it is not read, so no charge limits this refund; {remedy}"
        self._doubts.add(Code.UNREAD_FIELD, label, problem)

    def add_remark(self, label: str, text: str, remark: Remark) -> None:
        self._doubts.add(Code.UNREAD_FIELD, label, f"{shown(text)} is not read, so {remark.value}")

    def _may_be_extent(self, path: str, name: str, value: bytes) -> bool:
        """A `refund_all` under another spelling counts too, unless it is true."""
        if judge_name(name).is_identifier_or_time:
            return False
        if "".join(words_of(name)) == "refundall":
            return value.lower().strip(b'"') not in (b"true", b"null", b"")
        is_figure = value[:1] in b"-0123456789" or judge_text(_UNIT.sub("", text_of(value)))
        return bool(is_figure) or any(_contents(path, name, value, self._is_in_base64, ()))

    def _is_in_base64(self, path: str, text: str, names: tuple[Name, ...]) -> bool:
        """Kafka Connect writes a decimal so. With no schema, only money's names count."""
        if len(text) > _BASE64_LENGTH_MAX or not could_be_base64(text):
            return False
        if self._document and self._document.has_decimal_bytes(path):
            return True
        is_likely = (self._may_be_base64 or text.endswith("=")) and any(n.is_money for n in names)
        return is_likely and not judge_text(text) and not (text.isalpha() and text.islower())

    def _judge(self, found: _Found, holder: Holder, decisive: Collection[Meaning]) -> None:
        last = found.names[-1]
        if found.figure is Spelling.ZERO:
            return
        if last.is_label:
            is_worth_it, is_sure = last.is_reference and last.meaning in decisive, False
        elif holder in _WITHIN_AN_EVENT:
            is_worth_it, is_sure = True, any(name.meaning in decisive for name in found.names)
        else:
            has_decimals = found.figure is Spelling.WITH_DECIMALS
            is_worth_it, is_sure = has_decimals or any(n.is_money for n in found.names), False
        if is_worth_it:
            harm = "the total would be wrong" if is_sure else "the total may be wrong"
            problem = f"{shown(found.text)} is not read, and {harm}; map it under [input]"
            gravity = Gravity.DOUBT if holder is Holder.PARTY_OR_RATE else Gravity.FIGURE
            gravity = Gravity.SURELY_WRONG if is_sure else gravity
            self._doubts.add(Code.UNREAD_FIELD, found.path, problem, gravity)


def is_empty(value: bytes, depth: int = 2) -> bool:
    """Whether JSON says nothing, as an object whose members are all null does."""
    if depth and value.startswith((b"{", b"[")):
        return all(is_empty(bytes(inner), depth - 1) for inner in members_of(value).values())
    return value in (b"null", b'""', b"false", b"0")


def harmless_type(name: str) -> object:
    """Give the type of the values under this name in which no search could find anything."""
    if possible_remarks(name) or is_refund_link(name) or name in CURRENCY_NAMES:
        return None
    is_label = _is_mere_label(name[: PATH_LENGTH_MAX + 1])
    return (_NOT_JSON | int | float if is_label else _WORDS) | bool | None


@lru_cache(maxsize=2048)
def _is_mere_label(name: str) -> bool:
    """Whether no text, number or flag under this name is worth a doubt, as under `sku`."""
    judged = judge_name(name)
    is_plain = len(name) <= PATH_LENGTH_MAX and "." not in name
    return is_plain and judged.is_label and not (judged.is_reference or possible_remarks(name))


def _may_nest(text: bytes) -> bool:
    """Whether JSON may open an object or an array, if only within a string."""
    return count_openings(text) > 0 or bool(b"\\" in text and _has_escaped_bracket(text))


def _below(name: str, paths: Collection[str]) -> set[str]:
    prefix = f"{name}."
    return {path.removeprefix(prefix) for path in paths if path.startswith(prefix)}


def _contents(
    path: str,
    name: str,
    value: bytes,
    is_in_base64: Callable[[str, str, tuple[Name, ...]], bool],
    wanted: Collection[Remark],
) -> Iterator[_Found | _Said]:
    """Give each figure and each wanted remark in a value, however deep it lies."""
    waiting: list[tuple[str, object, tuple[Name, ...]]] = [
        (path, _decoded(unquoted(value)), (judge_name(name),))
    ]
    while waiting:
        path, inner, names = waiting.pop()
        path = path[: 2 * PATH_LENGTH_MAX]
        if isinstance(inner, dict) and (encoded := _unscaled_in(inner)):
            yield _Found(path, encoded, _as_bytes(encoded), names)
        elif isinstance(inner, dict):
            waiting += [(f"{path}.{k}", v, (*names[:8], judge_name(k))) for k, v in inner.items()][
                ::-1
            ]
        elif isinstance(inner, list):
            waiting += [(f"{path}.{n}", item, names) for n, item in enumerate(inner)][::-1]
        elif isinstance(inner, (str, int)):
            text = str(inner).lower() if isinstance(inner, bool) else str(inner)
            remark = judge_remark(path.rpartition(".")[2], text, len(names) > 1) if wanted else None
            if remark and remark in wanted:
                yield _Said(path, text, remark)
                continue
            if is_in_base64(path, text, names) and isinstance(inner, str):
                yield _Found(path, text, _as_bytes(text), names)
                continue
            if _is_scaled(text):  # as a decimal of Avro or Protobuf arrives
                text = plain(Decimal(text))
            if figure := judge_text(text):
                yield _Found(path, text, figure, names)


def _unscaled_in(value: dict[str, object]) -> str | None:
    """Give the bytes of a decimal that brings its own scale. The scale is no figure."""
    if value.keys() != {"scale", "value"}:
        return None
    encoded = value["value"]
    return encoded if isinstance(encoded, str) and could_be_base64(encoded) else None


def _decoded(value: bytes) -> object:
    try:
        return _decode(value)
    except (msgspec.ValidationError, ValueError):
        return "1"  # it holds a number that is too long to read


def _as_bytes(text: str) -> Spelling:
    return Spelling.WITH_DECIMALS if any(b64decode(text)) else Spelling.ZERO
