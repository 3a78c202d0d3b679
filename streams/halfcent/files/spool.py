"""Records that wait in a temporary file, so that what is sent is just what was checked."""

import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator

import msgspec

Records = tuple[list[bytes], list[bytes]]
"""Keys, and their values."""

_LENGTH = struct.Struct("I")
_BLOCK_BYTES = 64 * 1024


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.count = 0

    def fill(self, records: Iterable[Records]) -> None:
        keys: list[bytes] = []
        values: list[bytes] = []
        size = 0
        for more_keys, more_values in records:
            keys += more_keys
            values += more_values
            size += sum(map(len, more_values))
            if size >= _BLOCK_BYTES:
                self._write(keys, values)
                keys, values, size = [], [], 0
        if keys:
            self._write(keys, values)

    def drain(self, on_progress: Callable[[int, int], None]) -> Iterator[Records]:
        read, done = self._file.read, 0
        self._file.seek(0)
        while done < self.count:
            (length,) = _LENGTH.unpack(read(_LENGTH.size))
            keys, values = msgspec.msgpack.decode(read(length))
            yield keys, values
            done += len(keys)
            on_progress(done, self.count)

    def close(self) -> None:
        self._file.close()

    def _write(self, keys: list[bytes], values: list[bytes]) -> None:
        block = msgspec.msgpack.encode((keys, values))
        self._file.write(_LENGTH.pack(len(block)) + block)
        self.count += len(keys)
