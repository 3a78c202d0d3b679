from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

from halfcent.cli.context import say, settings_from
from halfcent.cli.file_input import BadRows, file_options, open_input, rows_with_progress
from halfcent.client.publish import published_size, publisher
from halfcent.errors import HalfcentError
from halfcent.files.memory import DiskMemory
from halfcent.files.options import Row
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import RECORD_BYTES_MAX, Transaction
from halfcent.settlement.reading import too_large
from halfcent.settlement.settle import conflict


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    rulebook = settings.rulebook
    options = file_options(arguments, rulebook, is_published=True)
    is_stream = arguments.file == "-"
    bad = BadRows()
    skipped = 0

    def counted(rows: Iterable[Row]) -> Iterator[Row]:
        nonlocal skipped
        for row in rows:
            skipped += row.content is None
            yield row

    with open_input(arguments.file, must_seek=not is_stream) as stream, publisher(settings) as sink:
        if not is_stream:
            rows = rows_with_progress("Checking", stream, options, rulebook)
            for _ in _valid(_without_conflicts(rows, rulebook), rulebook, bad):
                pass
            if bad.count and not arguments.skip_invalid:
                raise HalfcentError(
                    f"{bad}, so nothing was sent. Correct the file, or add --skip-invalid."
                )
            options = replace(options, on_note=lambda note: None)
        rows = counted(rows_with_progress("Publishing", stream, options, rulebook))
        if bad.count:
            rows = _without_conflicts(rows, rulebook)
        try:
            for transaction in _valid(rows, rulebook, bad if is_stream else None):
                sink.publish(transaction)
        except HalfcentError:
            sink.confirm()
            say(f"Published {sink.count:,} before the error below.")
            raise
    others = f", skipped {skipped:,}" if skipped else ""
    others += f", and left out {bad}" if bad.count else ""
    say(f"Published {sink.count:,} to {settings.topic}{others}.")
    return int(bad.count > 0 and not arguments.skip_invalid)


def _without_conflicts(rows: Iterable[Row], rulebook: Rulebook) -> Iterator[Row]:
    with closing(DiskMemory()) as memory:
        for line, content in rows:
            if isinstance(content, Transaction):
                refused = [0] if rulebook.refusal(content) else []
                if memory.admit([content], refused, 0).get(0) is False and not refused:
                    content = conflict(content)
            yield Row(line, content)


def _valid(rows: Iterable[Row], rulebook: Rulebook, bad: BadRows | None) -> Iterator[Transaction]:
    for line, content in rows:
        if content is None:
            continue
        if isinstance(content, Rejection):
            rejection = content
        elif (size := published_size(content)) > RECORD_BYTES_MAX:
            rejection = too_large(size, RECORD_BYTES_MAX)
        elif refusal := rulebook.refusal(content):
            rejection = refusal
        else:
            yield content
            continue
        if bad is not None:
            bad.report(line, rejection)
