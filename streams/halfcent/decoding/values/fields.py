"""Checking each field of a transaction, given as JSON text."""

import re

from msgspec import Raw

from halfcent.errors import shown
from halfcent.money.modes import ALIASES
from halfcent.records.envelope import Headers
from halfcent.records.json_paths import count_openings, text_of
from halfcent.records.rejection import Code, Rejection, invalid
from halfcent.records.transaction import METADATA_DEPTH_MAX, NAME_LENGTH_MAX, NULL

is_integer = re.compile(rb"-?[0-9]+").fullmatch
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"')
_ALL_BUT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")


def too_deep(field: str) -> Rejection:
    return Rejection(
        Code.INVALID_FIELD,
        f"{field}: it is nested more than {METADATA_DEPTH_MAX} levels deep; flatten it",
    )


def checked_name(field: str, name: str) -> str:
    if not 1 <= len(name) <= NAME_LENGTH_MAX:
        raise Rejection(
            Code.INVALID_FIELD,
            f"{field}: it has {len(name)} characters; use 1 to {NAME_LENGTH_MAX}",
        )
    return name


def policy_name(text: str) -> str:
    return ALIASES.get(text, text)


def read_name(field: str, value: bytes) -> str:
    if not (value.startswith(b'"') or is_integer(value)):
        raise _wrong_type(field, value, "a string or an integer")
    return checked_name(field, "0" if value == b"-0" else text_of(value))


def read_flag(field: str, text: str) -> bool:
    if (flag := _FLAGS.get(text.lower())) is None:
        raise invalid(field, f"{shown(text)} is neither true nor false; use one")
    return flag


def read_header(field: str, header: str, headers: Headers) -> str | None:
    field, value = f"{field} (header {header})", dict(headers).get(header)
    try:
        return None if value is None else checked_name(field, value.decode())
    except UnicodeDecodeError:
        raise Rejection(Code.INVALID_FIELD, f"{field}: it is not UTF-8; send text") from None


def read_text(field: str, value: bytes) -> str:
    if not value.startswith(b'"'):
        raise _wrong_type(field, value, "a string")
    return text_of(value)


def read_metadata(field: str, value: bytes | None) -> Raw:
    if value is None or value == b"null":
        return NULL
    if count_openings(value) > METADATA_DEPTH_MAX:
        depth = 0
        for bracket in _STRING.sub(b"", value).translate(None, _ALL_BUT_BRACKETS):
            depth += 1 if bracket in b"[{" else -1
            if depth > METADATA_DEPTH_MAX:
                raise too_deep(field)
    return Raw(value)


def _wrong_type(field: str, value: bytes, wanted: str) -> Rejection:
    return Rejection(
        Code.INVALID_FIELD, f"{field}: {shown(value.decode())} is not {wanted}; use one"
    )
