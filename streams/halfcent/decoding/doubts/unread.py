"""Finding the figures of an event that nothing has read."""

import re
from base64 import b64decode
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import msgspec

from halfcent.decoding.documents.document import Document
from halfcent.decoding.doubts.meanings import SORT_NAMES, Name, Spelling, judge_name, judge_text
from halfcent.decoding.doubts.remarks import Remark, judge_remark, may_remark
from halfcent.decoding.values.amounts import could_be_base64
from halfcent.errors import shown
from halfcent.money.amounts import plain
from halfcent.policies.fields import Meaning
from halfcent.records.json_paths import Located, Members, count_openings, members_of, unquoted
from halfcent.records.rejection import Code
from halfcent.records.transaction import Transaction
from halfcent.records.warning import EventWarning

WARNINGS_MAX = 20
"""For one event."""

_PATH_LENGTH_MAX = 200
_BASE64_LENGTH_MAX = 24
# These hold an earlier state of the row, or describe the event.
_NOT_THE_EVENTS = ("before", "old", "previous_attributes", "source", "schema", "transaction")
_POSITION = re.compile(r"\.\d+(?=\.|$)")
_is_scaled = re.compile(r"-?[0-9]{1,70}E-?[0-9]{1,2}").fullmatch
_has_escaped_bracket = re.compile(rb"\\u00[57][bB]").search
_decode = msgspec.json.Decoder(float_hook=str).decode


class Holder(Enum):
    """What the object is whose fields are looked at."""

    ITEM = auto()
    """A line, a party, a rate or the like. Any figure in it is worth a warning."""
    INVOICE = auto()
    """Only a figure that looks like money is."""
    WHOLE_REFUND = auto()
    """A refund with no amount. A figure that looks like money is surely meant as its amount."""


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


class Warnings:
    """Those of one event, with one for each kind."""

    def __init__(self, ignored: Collection[str], document: Document | None = None) -> None:
        self._ignored = ignored
        self._document = document
        self.may_be_base64 = False
        """Whether Kafka Connect wrote the event."""
        self._by_kind: dict[tuple[Code, str], EventWarning] = {}

    @property
    def is_empty(self) -> bool:
        return not self._by_kind

    @property
    def has_sure_one(self) -> bool:
        return any(warning.is_surely_wrong for warning in self._by_kind.values())

    def attach_to(self, transaction: Transaction, is_strict: bool) -> None:
        """Give it its warnings, or refuse it for the gravest of them."""
        if not self._by_kind:
            return
        found = sorted(self._by_kind.values(), key=lambda warning: not warning.is_surely_wrong)
        if found[0].is_surely_wrong or is_strict:
            transaction.refusal = found[0].as_rejection()
        elif not transaction.refusal:
            transaction.warnings = tuple(found[:WARNINGS_MAX])

    def add(self, code: Code, label: str, problem: str, is_surely_wrong: bool = False) -> None:
        """`problem` gives the cause and the remedy, and the offer of `ignore` is added to it."""
        path, ignored = _POSITION.sub("", label).removeprefix("payload."), self._ignored
        if ignored and (_is_ignored(path, ignored) or _is_ignored(label, ignored)):
            return
        known = self._by_kind.get((code, path := _printable(path)))
        if known is None or (is_surely_wrong and not known.is_surely_wrong):
            if code is Code.UNREAD_FIELD:
                problem += f', or add "{path}" to ignore under [input] if it changes no amount'
            message = f"{_printable(label)}: {problem}"
            self._by_kind[code, path] = EventWarning(code, path, message, is_surely_wrong)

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
            if is_mere_label(name) and not may_nest(value):
                continue
            path = f"{label}.{name}" if label else name
            if has_deep_paths and (below := _below(name, read_paths)):
                self.check(path, members_of(unquoted(value)), below, holder, decisive, contrary)
            elif holder is Holder.ITEM or name not in _NOT_THE_EVENTS:
                for found in _contents(path, name, value, self._is_in_base64, contrary):
                    if isinstance(found, _Said):
                        self._add_remark(found)
                    else:
                        self._judge(found, holder, decisive)

    def check_around(self, amount: Located | None, document: Document) -> None:
        """A payment is not searched, but for a mark of a refund and for more amounts like it."""
        if amount is None:
            return
        *above, _ = names = amount.names
        for name in SORT_NAMES:
            is_marked = bytes(amount.siblings.get(name, b"")) == b'"refund"'
            if is_marked and not amount.value.lstrip(b'" ').startswith(b"-"):
                self._add_remark(_Said(".".join((*above, name)), "refund", Remark.CREDIT))
        if amount.items_passed > 1 and "0" in above:
            at = names.index("0")
            if document.find(path := ".".join((*names[:at], "1", *names[at + 1 :]))):
                problem = "it is not read, as only the first item's amount is; send their sum"
                self.add(Code.UNREAD_FIELD, path, problem)

    def add_link_of_plain_policy(self, label: str, policy: str) -> None:
        remedy = f"choose a policy with refundable_days, which {shown(policy)} lacks"
        self.add_refund_link(label, remedy)

    def add_refund_link(self, label: str, remedy: str) -> None:
        problem = f"it is not read, so no charge limits this refund; {remedy}"
        self.add(Code.UNREAD_FIELD, label, problem)

    def _add_remark(self, said: _Said) -> None:
        problem = f"{shown(said.text)} is not read, so {said.remark.value}"
        self.add(Code.UNREAD_FIELD, said.path, problem)

    def _is_in_base64(self, path: str, text: str, names: tuple[Name, ...]) -> bool:
        """Kafka Connect writes a decimal so. With no schema, only money's names count."""
        if len(text) > _BASE64_LENGTH_MAX or not could_be_base64(text):
            return False
        if self._document and self._document.has_decimal_bytes(path):
            return True
        is_likely = (self.may_be_base64 or text.endswith("=")) and any(n.is_money for n in names)
        return is_likely and not judge_text(text) and not (text.isalpha() and text.islower())

    def _judge(self, found: _Found, holder: Holder, decisive: Collection[Meaning]) -> None:
        last = found.names[-1]
        if found.figure is Spelling.ZERO and not (holder is Holder.WHOLE_REFUND and last.is_amount):
            return
        if last.is_label:
            is_worth_it, is_sure = last.is_reference and last.meaning in decisive, False
        elif holder is Holder.ITEM:
            is_worth_it, is_sure = True, any(name.meaning in decisive for name in found.names)
        else:
            is_money = found.figure is Spelling.WITH_DECIMALS or any(
                n.is_money for n in found.names
            )
            is_own = len(found.names) == 1 or found.names[0].is_money
            is_worth_it, is_sure = is_money, holder is Holder.WHOLE_REFUND and is_own
        if is_worth_it:
            harm = "the total would be wrong" if is_sure else "the total may be wrong"
            remedy = "map it under [input]"
            if holder is Holder.WHOLE_REFUND:
                harm = "with no amount, all that is left would be refunded"
                remedy = 'send it as the amount, say "refund_all": true'
            problem = f"{shown(found.text)} is not read, and {harm}; {remedy}"
            self.add(Code.UNREAD_FIELD, found.path, problem, is_sure)


def is_mere_label(name: str) -> bool:
    """Whether no text, number or flag under this name is worth a warning, as under `sku`."""
    return len(name) <= _PATH_LENGTH_MAX and _is_mere_label(name)


@lru_cache(maxsize=2048)
def _is_mere_label(name: str) -> bool:
    judged = judge_name(name)
    return judged.is_label and not (judged.is_reference or "." in name or may_remark(name))


def may_nest(text: bytes, brackets_known: int = 0) -> bool:
    """Whether JSON may open more objects and arrays than those known, if only within a string."""
    has_escaped_one = b"\\" in text and _has_escaped_bracket(text)
    return bool(has_escaped_one) or count_openings(text) > brackets_known


def _is_ignored(path: str, ignored: Collection[str]) -> bool:
    """A path in `ignore` covers all that lies below it."""
    return bool(_pattern_of(tuple(ignored)).match(path[: 2 * _PATH_LENGTH_MAX]))


@lru_cache(maxsize=16)
def _pattern_of(ignored: tuple[str, ...]) -> re.Pattern[str]:
    """A `*` stands for any text."""
    entries = (".*".join(map(re.escape, entry.split("*"))) for entry in ignored)
    return re.compile(rf"(?:{'|'.join(entries)})(?:\.|\Z)", re.DOTALL)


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
        path = path[: 2 * _PATH_LENGTH_MAX]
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


def _printable(path: str) -> str:
    """A sender chooses these names, and they go into logs and pages."""
    path = path[:_PATH_LENGTH_MAX]
    return path if path.isprintable() else repr(path)[1:-1][:_PATH_LENGTH_MAX]
