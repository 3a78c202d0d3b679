"""The cells of a Parquet file, a batch at a time. A line is a row, counted from 1."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import msgspec

from halfcent.errors import HalfcentError
from halfcent.files.formats.grid import (
    NO_DELIMITER,
    Cells,
    Header,
    Number,
    float_cell,
    missing_extra,
)

_BATCH_ROWS = 2000
_BUFFER_BYTES = 256 * 1024


class Parquet:
    form = "Parquet"

    def __init__(self, stream: BinaryIO) -> None:
        try:
            from pyarrow.parquet import ParquetFile
        except ModuleNotFoundError:
            raise missing_extra("Parquet") from None
        with _explained():
            self._file = ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)

    def first_lines(self) -> Iterator[tuple[int, dict[str, Cells]]]:
        names = self._file.schema_arrow.names
        yield 0, {NO_DELIMITER: names}
        for line, cells in self.records(Header(NO_DELIMITER, 0, names, {}, {})):
            yield line, {NO_DELIMITER: cells}

    def records(self, header: Header) -> Iterator[tuple[int, Cells]]:
        used = {*header.positions.values(), *header.only}
        line = 0
        with _explained():
            for batch in self._file.iter_batches(_BATCH_ROWS, use_threads=False):
                columns = [_cells(column, n in used) for n, column in enumerate(batch.columns)]
                for cells in zip(*columns, strict=True):
                    line += 1
                    if any(cells):
                        yield line, list(cells)

    def trusts_points(self, header: Header) -> bool:
        return True


def _cells(column: Any, is_used: bool) -> Cells:
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if types.is_timestamp(kind):
        column = column.cast(pyarrow.timestamp(kind.unit))  # UTC, which needs no zone database
    elif types.is_nested(kind) or "binary" in str(kind) or hasattr(kind, "storage_type"):
        if not is_used:
            return [""] * len(column)
        return list(map(_other_cell, column.to_pylist(maps_as_pydicts="strict")))
    # Arrow writes a decimal exactly, and a float of either width as its shortest decimal.
    texts: Cells = column.cast(pyarrow.large_string()).fill_null("").to_pylist()
    if not is_used:
        return texts
    if types.is_timestamp(kind) and kind.tz:
        return [text and f"{text}Z" for text in texts]
    if types.is_float32(kind) or types.is_float64(kind):
        return [text and float_cell(text) for text in texts]
    if types.is_decimal(kind) or types.is_integer(kind) or types.is_floating(kind):
        return list(map(Number, texts))
    return texts


def _other_cell(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, dict | list):
        return msgspec.json.encode(value, enc_hook=str).decode()
    return "" if value is None else str(value)


@contextmanager
def _explained() -> Iterator[None]:
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, OSError, KeyError) as error:
        raise HalfcentError(
            f"the file cannot be read as Parquet ({error}); fetch or export it again"
        ) from None
