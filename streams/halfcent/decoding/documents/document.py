"""A record's JSON, which may be a `schema`/`payload` envelope."""

from collections.abc import Sequence
from contextlib import suppress

from halfcent.decoding.documents.connect import connect_schema
from halfcent.decoding.documents.declared import Declared, Kind, Schema, no_schema
from halfcent.decoding.reading import CURRENT_READING, Reading
from halfcent.policies.edition import V0_3
from halfcent.records.json_paths import Located, Members, find, locate, members_of, unquoted
from halfcent.records.rejection import Rejection

PAYLOAD = "payload"
UNSET_VALUES = (b"0", b"0.0", b"[]")
"""What Protobuf gives for a figure or a list that is not set."""


class Document:
    """A path may start at the envelope or inside its payload, and goes on into JSON in a string."""

    def __init__(
        self, members: Members, schema: Schema = no_schema, reading: Reading = CURRENT_READING
    ) -> None:
        self.reading = reading
        self.doubts: list[tuple[str, str]] = []
        """Why the record as a whole may be misread: a label, and the problem."""
        self._root = members
        self._schema = schema
        self.is_envelope = PAYLOAD in members and members.keys() <= {"schema", PAYLOAD}
        self.body = members
        if self.is_envelope:
            payload = unquoted(bytes(members[PAYLOAD]))
            self.body = members_of(payload)
            self._payload_items = len(self.body) if payload.startswith(b"[") else 1
        self._inner_schemas: dict[tuple[str, ...], Schema | None] = {}
        """By the names that lead to each envelope that has been asked about."""

    @property
    def names(self) -> set[str]:
        """Of the members at which a path may begin."""
        return {*self._root, *self.body}

    @property
    def is_tombstone(self) -> bool:
        return self.is_envelope and find(self._root, PAYLOAD) is None

    @property
    def is_body_in_string(self) -> bool:
        return self.is_envelope and memoryview(self._root[PAYLOAD])[0] == ord('"')

    def locate(self, path: str) -> Located | None:
        located = locate(self._root, path)
        if self.is_envelope and (located is None or located.value == b"null"):
            return self._locate_in_payload(path) or located
        return located

    def _locate_in_payload(self, path: str) -> Located | None:
        if (inner := locate(self.body, path)) is None:
            return None
        return Located(
            inner.value,
            (PAYLOAD, *inner.names),
            inner.siblings,
            max(inner.items_passed, self._payload_items),
            inner.strings_entered + self.is_body_in_string,
        )

    def locate_value(self, path: str) -> Located | None:
        """Give None for a value that is absent or null."""
        located = self.locate(path)
        return None if located is None or located.value == b"null" else located

    def find(self, path: str) -> bytes | None:
        if "." in path or self.is_envelope:
            located = self.locate_value(path)
            return located.value if located else None
        value = bytes(self._root.get(path, b"null"))
        return None if value == b"null" else value

    def find_set(self, path: str) -> bytes | None:
        """Like `find`, but a value that Protobuf also gives for an unset field counts as absent."""
        found = self.locate_value(path)
        return found.value if found and not self.may_be_unset(found) else None

    def in_body(self, path: str) -> str:
        """Give a path as it goes from the payload."""
        return path.removeprefix(f"{PAYLOAD}.") if self.is_envelope else path

    def type_at(self, names: Sequence[str]) -> Declared | None:
        """Ask the schema of the innermost envelope on the way, or else the record's own."""
        if PAYLOAD not in names:
            return self._schema(names)
        names = tuple(names)
        for depth in reversed(range(1 if self.reading.edition < V0_3 else len(names))):
            if names[depth] == PAYLOAD and (schema := self._schema_below(names[:depth])):
                return schema(names[depth + 1 :])
        return self._schema(names)

    def may_be_unset(self, located: Located) -> bool:
        """Whether it is a zero or an empty list that Protobuf also gives for an unset field."""
        if located.value in UNSET_VALUES and self.reading.edition >= V0_3:
            with suppress(Rejection):
                declared = self._schema(located.names)
                return bool(declared and declared.may_be_unset)
        return False

    def has_decimal_bytes(self, path: str) -> bool:
        """Ask the schema about a path from the payload, which it may not be able to follow."""
        with suppress(Rejection, LookupError, ValueError):
            declared = self.type_at([PAYLOAD] * self.is_envelope + path.split("."))
            return bool(declared and declared.kind is Kind.BYTES and declared.scale is not None)
        return False

    def _schema_below(self, names: tuple[str, ...]) -> Schema | None:
        if names not in self._inner_schemas:
            members = self._root
            for name in names:
                members = members_of(unquoted(bytes(members[name])))
            text = find(members, "schema") if members.keys() == {"schema", PAYLOAD} else None
            schema = connect_schema(text, self.reading.edition) if text else None
            self._inner_schemas[names] = schema
        return self._inner_schemas[names]
