"""Running a user's adapter, and holding what it returns to the standard shape.

What it returns is kept with the record, and all else reads only that. So no later reading needs
the function, which may have changed by then.
"""

import logging
import threading
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal, localcontext

import msgspec

from halfcent.decoding.decoder import Decoder
from halfcent.decoding.documents.malformed import malformed
from halfcent.errors import offer, shown
from halfcent.money.amounts import context
from halfcent.policies.fields import ListOf, Member, Object
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, REFUND_OF
from halfcent.policies.kinds.registry import FIELDS
from halfcent.policies.terms import BASIC_FIELDS
from halfcent.records.adapted import ITEMS_MAX, Adapted, Cancelled
from halfcent.records.envelope import (
    ITEM_HEADER,
    UNMAPPED_HEADER,
    Headers,
    Published,
    Record,
    record_size,
)
from halfcent.records.rejection import Code, Rejected, Rejection, invalid
from halfcent.records.transaction import NAME_LENGTH_MAX
from halfcent.records.void import REASON
from halfcent.settings.adapter import Adapt

log = logging.getLogger(__name__)

_HANGS_SECONDS = 10
_CONTEXT = context("ROUND_HALF_EVEN")
_CONTEXT.prec = 140  # an amount has up to 70 digits
_SCALARS = frozenset([str, int, bool, Decimal, type(None)])

_Shape = dict[str, "_Shape | None"]
"""The keys of an object, each with the shape of the objects that it holds."""

_decode = msgspec.json.Decoder(float_hook=Decimal).decode
_encode = msgspec.json.Encoder(decimal_format="number").encode


def _shape_of(member: Member) -> _Shape | None:
    form = member.form.item if isinstance(member.form, ListOf) else member.form
    if not isinstance(form, Object):
        return None
    return {name: _shape_of(inner) for name, _, inner in form.members if inner.is_standard}


_STANDARD: _Shape = dict.fromkeys([*BASIC_FIELDS, "cancelled", REASON])
_STANDARD |= {field.name: _shape_of(field.member) for field in FIELDS}
_OF_A_REFUND = _STANDARD | {CREDITED_LINES.setting: _shape_of(CREDITED_LINES.member)}


class Adapter:
    """No fault of the function leaves here: each becomes a result that is a dead letter."""

    def __init__(self, function: Adapt, decoder: Decoder, bytes_max: int) -> None:
        """A record may take `bytes_max` together with any one of its results."""
        self._function = function
        self._decoder = decoder
        self._bytes_max = bytes_max
        self._running: Record | None = None

    def items_of(self, record: Record, partition: int) -> list[Published]:
        """Give the record once for each result. One that is not for the adapter has none."""
        key, value, headers = record.key, record.value, record.headers
        room = self._bytes_max - record_size(key, value, headers)
        results: Iterable[Adapted | None] = [None]
        if room >= 0 and UNMAPPED_HEADER not in headers:
            self._running = record
            results = self._results(value, headers, room)
            self._running = None
        at = record.offset, record.timestamp
        return [Published(*at, key, value, headers, partition, None, own) for own in results]

    @contextmanager
    def watched(self, place: str) -> Iterator[None]:
        """Name the record in the log, should the function hang on one of this partition."""

        def complain() -> None:
            if record := self._running:
                log.error("The adapter may hang: it is still at %s/%d", place, record.offset)

        timer = threading.Timer(_HANGS_SECONDS, complain)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _results(self, value: bytes | None, headers: Headers, room: int) -> list[Adapted]:
        try:
            returned = self._call(self._event(value, headers), named := dict(headers))
            if not isinstance(returned, list | tuple):
                return [Adapted(_written(returned, room), None)]
            if len(returned) > ITEMS_MAX:
                raise _failed(f"it returned {len(returned)} transactions; return up to {ITEMS_MAX}")
            positions = _wanted_positions(returned, named.get(ITEM_HEADER))
        except Rejection as rejection:
            return [Adapted(_refusal(rejection), None)]
        return [Adapted(_written(returned[at], room), at) for at in positions] or [_SKIP]

    def _event(self, value: bytes | None, headers: Headers) -> object:
        text, _, doubt = self._decoder.unframed(value, headers)
        if doubt:
            raise Rejection(Code.MALFORMED_RECORD, f"record: {doubt.problem}")
        if text in (b"", b"null"):
            raise Rejection(Code.EMPTY_RECORD, "record: its value is empty or null; publish JSON")
        try:
            return _decode(text)
        except (UnicodeDecodeError, msgspec.DecodeError) as error:
            raise malformed(text, error) from None
        except (RecursionError, ValueError, ArithmeticError):
            raise invalid(
                "record", "it is too deep, or has too long a number; shorten it"
            ) from None

    def _call(self, event: object, headers: Mapping[str, bytes | None]) -> object:
        try:
            with localcontext(_CONTEXT):
                return self._function(event, headers)
        except Rejected as rejected:
            is_known = rejected.code in list(Code) and rejected.code != Code.NEEDS_STATE
            code = Code(rejected.code) if is_known else Code.INVALID_FIELD
            raise Rejection(code, str(rejected.message)) from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            said = traceback.format_exception_only(error)[-1].strip()
            where = f"{place.filename.rpartition('/')[2]}, line {place.lineno}"
            raise _failed(f"it raised {said[:500]} in {where}; mend it, and replay") from None


_SKIP = Adapted(b"null", None)


def _wanted_positions(items: Sequence[object], wanted: bytes | None) -> list[int]:
    """A replay names one item: by its id, as a mended adapter may move it, or by its position."""
    if wanted is None:
        return list(range(len(items)))
    for position, item in enumerate(items):
        identifier = item.get("id") if isinstance(item, dict) else None
        if wanted in (b"#%d" % position, f"={identifier}".encode(errors="replace")):
            return [position]
    name = shown(wanted.decode(errors="replace")[1:])
    raise _failed(f"it no longer returns the item {name} that was replayed; mend it, and replay")


def _written(item: object, room: int) -> bytes:
    """Give a transaction or a skip as JSON, or else why it is a dead letter."""
    try:
        if item is not None:
            is_refund = isinstance(item, dict) and item.get(REFUND_OF.name)
            _check(item, _OF_A_REFUND if is_refund else _STANDARD, "")
        text = _encode(_if_cancelled(item) if isinstance(item, dict) else item)
        if len(text) > room:
            problem = "with what the adapter made of it, it is too large; shorten one of the two"
            raise Rejection(Code.TOO_LARGE, f"record: {problem}")
    except Rejection as rejection:
        return _refusal(rejection, item)
    except (TypeError, ValueError, RecursionError, msgspec.EncodeError) as error:
        return _refusal(_failed(f"its result cannot be written as JSON ({error})"), item)
    return text


def _if_cancelled(item: dict[str, object]) -> object:
    if "cancelled" not in item:
        return item
    if not isinstance(item["cancelled"], bool):
        raise invalid("cancelled", "it is not True or False; use one of them")
    if not item["cancelled"]:
        return {name: value for name, value in item.items() if name != "cancelled"}
    names = {name: item.get(name) for name in Cancelled.__struct_fields__}
    names |= {name: str(value) for name, value in names.items() if type(value) is int}
    try:
        return msgspec.convert(names, Cancelled)
    except msgspec.ValidationError as error:
        raise invalid("cancelled", f"it names no transaction ({error}); give its id") from None


def _check(value: object, shape: _Shape | None, path: str) -> None:
    """With no shape, as in the metadata, an object may have any keys."""
    if isinstance(value, dict):
        for name, inner in value.items():
            if shape is not None and name not in shape:
                remedy = offer(str(name), shape, "leave it out, or put it in metadata")
                raise invalid(
                    f"{path}{str(name)[:200]}", f"a transaction has no such key; {remedy}"
                )
            if type(inner) not in _SCALARS or (type(inner) is Decimal and not inner.is_finite()):
                _check(inner, shape[name] if shape else None, f"{path}{name}.")
    elif not path:
        raise _failed(f"it returned a {type(value).__name__}; return a dict, a list, or None")
    elif isinstance(value, list | tuple):
        for position, inner in enumerate(value):
            _check(inner, shape, f"{path}{position}.")
    elif isinstance(value, float) or (isinstance(value, Decimal) and not value.is_finite()):
        problem = f"the adapter gave {value!r}, which is not exact; use an int or a Decimal"
        raise Rejection(Code.INVALID_AMOUNT, f"{path[:-1][:200]}: {problem}")
    elif not isinstance(value, str | int | Decimal | date | None):
        raise invalid(
            path[:-1][:200], f"the adapter gave a {type(value).__name__}; use plain values"
        )


def _refusal(rejection: Rejection, item: object = None) -> bytes:
    """It keeps the item's id, if that has one, so that the dead letter can name it."""
    names = [item.get(name) for name in ("account", "id")] if isinstance(item, dict) else [None] * 2
    texts = [rejection.code.value, rejection.message[:1000], *map(_name, names)]
    return _encode([text and text.encode(errors="replace").decode() for text in texts])


def _name(value: object) -> str | None:
    is_name = isinstance(value, str) or (type(value) is int and value.bit_length() < 800)
    return (str(value)[:NAME_LENGTH_MAX] or None) if is_name else None


def _failed(problem: str) -> Rejection:
    return Rejection(Code.ADAPTER_FAILED, f"adapter: {problem}")
