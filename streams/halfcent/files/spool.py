"""Records that wait in a temporary file, so that what is sent is just what was checked."""

import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator

_LENGTHS = struct.Struct("II")
_PROGRESS_RECORDS = 5000


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.count = 0

    def fill(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        for key, value in records:
            self._file.write(_LENGTHS.pack(len(key), len(value)) + key + value)
            self.count += 1

    def drain(self, on_progress: Callable[[int, int], None]) -> Iterator[tuple[bytes, bytes]]:
        read = self._file.read
        self._file.seek(0)
        for number in range(1, self.count + 1):
            key_length, value_length = _LENGTHS.unpack(read(_LENGTHS.size))
            yield read(key_length), read(value_length)
            if number % _PROGRESS_RECORDS == 0:
                on_progress(number, self.count)

    def close(self) -> None:
        self._file.close()
