"""Change data capture: what an event of Debezium, Maxwell or Canal did to its row."""

import re
from enum import Enum, auto
from typing import NamedTuple

from halfcent.decoding.documents.document import PAYLOAD, Document
from halfcent.records.json_paths import Members, find, locate, members_of, text_of, unquoted
from halfcent.records.rejection import Code, Rejection


class Effect(Enum):
    ADDS = auto()
    UPDATES = auto()
    DELETES = auto()


_OPS = {
    **dict.fromkeys("crm", Effect.ADDS),
    "u": Effect.UPDATES,
    **dict.fromkeys("dt", Effect.DELETES),
}
_TYPES = {
    **dict.fromkeys(("update", "UPDATE"), Effect.UPDATES),
    **dict.fromkeys(("delete", "DELETE", "truncate", "TRUNCATE"), Effect.DELETES),
}

MARKS: dict[str, dict[str, Effect]] = {
    "op": _OPS,
    "__op": _OPS,
    "__deleted": {"true": Effect.DELETES},
    "type": _TYPES,
}
"""The fields that can tell an effect. Any other value in one adds a row, or is the user's own."""

FLATTENED_MARKS = ("__op", "__deleted", "__table", "__source_ts_ms")
SNAPSHOT_MARKS = ("r", "bootstrap-insert")
DEBEZIUM_ROWS = ("after", "before")
MAXWELL_ROW = "data"
CLOUDEVENTS_OP = "iodebeziumop"
OLD_KEY_HEADER = "__debezium.oldkey"
"""When a row's primary key changes, Debezium sends a delete, and then a create with this."""
NAMES_OF_WRAPPERS = frozenset(
    (*MARKS, *FLATTENED_MARKS, *DEBEZIUM_ROWS, "database", "specversion", "schema", PAYLOAD)
) - {"type"}
"""A record that has none of these, at any depth, is no change event, CloudEvent or envelope."""
_is_log_position = re.compile(r"name:[^;]*;\w+:").match
# In place of a value that it was not sent, Debezium writes null, or its type's zero if it may not.
_is_blank = re.compile(rb'null|false|"?(0(\.0*)?|AA==|\{\}|\[\]|1970-01-01.*)?"?').fullmatch


class Change(NamedTuple):
    effect: Effect = Effect.ADDS
    mark: str = ""
    """The field that told an update."""
    is_from_connect: bool = False
    """Kafka Connect writes decimals in base64 unless it is told not to."""
    rows: int = 1
    """Canal sends all the rows of a statement in one record."""
    strings_entered: int = 0
    """How many strings of JSON the event itself is held in."""
    is_snapshot: bool = False


_NO_CHANGE = Change()
_ALL_MARKS = frozenset((*MARKS, *FLATTENED_MARKS, "database")) - {"type"}


def change_of(document: Document, amount_path: str, account_path: str) -> Change:
    """An update counts as adding its row if it shows that the row had no amount before."""
    path = document.in_body(amount_path)
    if document.is_tombstone:
        return Change(Effect.DELETES)
    if "." not in path and _ALL_MARKS.isdisjoint(document.body) and not document.is_envelope:
        return _NO_CHANGE
    account = account_path.rpartition(".")[2]
    change = _change_in(document.body, path, account)
    if change == Change():
        change = _wrapped_change(document.body, path, account) or change
    if document.is_body_in_string:
        return change._replace(strings_entered=change.strings_entered + 1)
    return change


def check_cloudevents_id(document: Document, path: str) -> None:
    """Debezium names a CloudEvent by a position in the database's log, which rows can share."""
    if "specversion" not in document.body or document.in_body(path) != "id":
        return
    if not _is_log_position(text_of(document.find(path) or b"")):
        return
    remedy = "under [input], set id to the path of the row's key, such as data.payload.after.id"
    if find(document.body, CLOUDEVENTS_OP) == b'"r"':
        raise Rejection(
            Code.INVALID_FIELD,
            f"{path}: Debezium gives every row of a snapshot the same CloudEvents id; {remedy}",
        )
    problem = "Debezium's CloudEvents id is a position in the database's log, which rows can share"
    document.doubts.append((path, f"{problem}, and they would be taken for repeats; {remedy}"))


def _wrapped_change(body: Members, path: str, account: str) -> Change | None:
    """A change event may be held in another: an SNS message, a CloudEvent, a topic's dump."""
    names = path.split(".")
    for depth, row in enumerate(names[1:], 1):
        above = ".".join(names[:depth])
        if (holder := locate(body, above)) is None:
            continue
        strings = holder.strings_entered + holder.value.startswith(b'"')
        inner = members_of(unquoted(holder.value))
        is_row = row in DEBEZIUM_ROWS or (row == MAXWELL_ROW and "database" in inner)
        if not (is_row or _is_flattened(inner)):
            continue
        has_outer_op = row in DEBEZIUM_ROWS and "op" not in inner and CLOUDEVENTS_OP in body
        if has_outer_op:
            inner["op"] = body[CLOUDEVENTS_OP]
        if (change := _change_in(inner, ".".join(names[depth:]), account)).mark:
            mark = CLOUDEVENTS_OP if has_outer_op else f"{above}.{change.mark}"
            return change._replace(mark=mark, strings_entered=strings)
    return None


def _change_in(body: Members, path: str, account: str) -> Change:
    row, _, column = path.partition(".")
    said = {name: text_of(value) for name in MARKS if (value := find(body, name))}
    is_snapshot = any(text in SNAPSHOT_MARKS for text in said.values())
    effects = {name: MARKS[name].get(text, Effect.ADDS) for name, text in said.items()}
    if Effect.DELETES in (effects.get("__op"), effects.get("__deleted")):
        return Change(Effect.DELETES, "__op")
    if _is_flattened(body):
        return Change(effects.get("__op", Effect.ADDS), "__op", True, is_snapshot=is_snapshot)
    if said.get("op") in _OPS and _has_rows_or_source(body):
        effect = effects["op"]
        if row not in DEBEZIUM_ROWS and not find(body, "source.connector"):
            # The amount stands beside them, so they may be the user's own. No delete is paid.
            return Change(effect if effect is Effect.DELETES else Effect.ADDS)
        is_first = (
            effect is Effect.UPDATES
            and row == "after"
            and _was_empty(body, "before", column)
            and not _may_be_only_the_key(find(body, "before"), account)
        )
        return Change(Effect.ADDS if is_first else effect, "op", True, is_snapshot=is_snapshot)
    if row == MAXWELL_ROW and "database" in body and "table" in body:
        effect = effects.get("type", Effect.ADDS)
        is_first = effect is Effect.UPDATES and _was_empty(body, "old", column)
        data = find(body, row) or b""
        rows = len(members_of(data)) if column and data.startswith(b"[") else 1
        return Change(
            Effect.ADDS if is_first else effect, "type", rows=rows, is_snapshot=is_snapshot
        )
    return Change(is_from_connect=row in DEBEZIUM_ROWS and "op" in body)


def _is_flattened(body: Members) -> bool:
    return any(name in body for name in FLATTENED_MARKS)


def _has_rows_or_source(body: Members) -> bool:
    rows = (unquoted(bytes(body[name])) for name in DEBEZIUM_ROWS if name in body)
    return any(row.startswith((b"{", b"null")) for row in rows) or bool(
        members_of(body.get("source"))
    )


def _may_be_only_the_key(image: bytes | None, account: str) -> bool:
    """The event does not name its key. It is taken as one column, with or without the account's."""
    columns = members_of(image)  # MongoDB's, in a string, has none here, and is whole
    filled = {name for name, value in columns.items() if not _is_blank(bytes(value))}
    return bool(columns) and len(filled - {account}) <= 1


def _was_empty(body: Members, row: str, column: str) -> bool:
    """A column that is left out shows nothing: a row's earlier image may hold only its key."""
    names = column.split(".")
    for length in range(len(names), 0, -1):
        if located := locate(body, ".".join([row, *names[:length]])):
            return located.value == b"null"
    # MongoDB's is a whole document, in a string.
    image = find(body, row) or b""
    return image.startswith(b'"') and bool(members_of(unquoted(image)))
