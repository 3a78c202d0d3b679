"""A record's JSON, which may be a `schema`/`payload` envelope."""

from collections.abc import Sequence

from halfcent.decoding.connect import connect_schema
from halfcent.decoding.declared import Declared, Schema, no_schema
from halfcent.records.json_paths import Located, Members, find, locate, members_of, unquoted

PAYLOAD = "payload"


class Document:
    """A path may start at the envelope or inside its payload, and goes on into JSON in a string."""

    def __init__(self, members: Members, schema: Schema = no_schema) -> None:
        self._root = members
        self._schema = schema
        self.is_envelope = members.keys() in ({"schema", PAYLOAD}, {PAYLOAD})
        self.body = members_of(unquoted(bytes(members[PAYLOAD]))) if self.is_envelope else members

    @property
    def is_tombstone(self) -> bool:
        return self.is_envelope and find(self._root, PAYLOAD) is None

    @property
    def is_body_in_string(self) -> bool:
        return self.is_envelope and memoryview(self._root[PAYLOAD])[0] == ord('"')

    def locate(self, path: str) -> Located | None:
        located = locate(self._root, path)
        if self.is_envelope and (located is None or located.value == b"null"):
            return locate(self._root, f"{PAYLOAD}.{path}") or located
        return located

    def find(self, path: str) -> bytes | None:
        """Give None for a value that is absent or null."""
        located = self.locate(path)
        return None if located is None or located.value == b"null" else located.value

    def in_body(self, path: str) -> str:
        """Give a path as it goes from the payload."""
        return path.removeprefix(f"{PAYLOAD}.") if self.is_envelope else path

    def declared(self, names: Sequence[str]) -> Declared | None:
        if self.is_envelope and names[0] == PAYLOAD and (text := find(self._root, "schema")):
            return connect_schema(text)(names[1:])
        return self._schema(names)
