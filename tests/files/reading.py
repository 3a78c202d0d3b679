"""Reading a file that is held in memory."""

import io

from halfcent.client.publish import encode_transactions
from halfcent.files.options import FileOptions, Row
from halfcent.files.source import read_row_runs
from halfcent.records.rejection import Rejection
from tests.support.offline import settings_of


def read_rows(stream, options, rulebook):
    for run in read_row_runs(stream, options, rulebook):
        yield from map(Row, *run)


def rows(content, config="", **options):
    data = content.encode() if isinstance(content, str) else content
    stream = io.BufferedReader(io.BytesIO(data))
    return list(read_rows(stream, FileOptions(**options), settings_of(config).rulebook))


def amounts(content, **options):
    """Gives each row's amount, or its rejection's code, or None where it is skipped."""
    contents = [row.content for row in rows(content, **options)]
    return [c.code if isinstance(c, Rejection) else c and c.amount for c in contents]


def encode_transaction(transaction):
    return encode_transactions([transaction])[0]
