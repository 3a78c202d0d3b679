import pickle
from argparse import Namespace
from collections.abc import Iterable
from tempfile import TemporaryFile
from typing import IO

from msgspec.structs import replace

from halfcent.cli.context import settings_from
from halfcent.cli.file_input import file_options, open_input, rows_with_progress
from halfcent.cli.output import progress, say
from halfcent.cli.publish_filter import PublishFilter, Records
from halfcent.client.publish import Publisher, publisher
from halfcent.errors import HalfcentError
from halfcent.files.options import ONLY_IF_MAPPED
from halfcent.files.seen_ids import SeenIds, temporary_database


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    rulebook = settings.rulebook
    options = file_options(arguments, settings, is_published=True)
    if mapped := {field: field for field in ONLY_IF_MAPPED if field in options.columns}:
        # Any mapping has the records marked as unmapped, and in those a worker reads these fields.
        settings = replace(settings, input=replace(settings.input, **mapped))
    row_filter = PublishFilter(rulebook)
    bad = row_filter.bad
    is_stream = arguments.file == "-"
    with open_input(arguments.file, must_seek=not is_stream) as stream, publisher(settings) as sink:
        if is_stream:
            rows = rows_with_progress("Publishing", stream, options, rulebook)
            _send_stream(row_filter.records(rows), sink)
        else:
            rows = rows_with_progress("Checking", stream, options, rulebook)
            with temporary_database() as database, TemporaryFile() as spool:
                total = _spool(row_filter.records(rows, SeenIds(database)), spool)
                if bad.count and not arguments.skip_invalid:
                    raise HalfcentError(
                        f"{bad}, so nothing was sent. Correct the file, or add --skip-invalid."
                    )
                _send_spooled(spool, total, sink)
    row_filter.warned.summarise()
    others = f", skipped {row_filter.skipped:,}" if row_filter.skipped else ""
    others += f", and left out {bad}" if bad.count else ""
    say(f"Published {sink.count:,} to {settings.topic}{others}.")
    return int(bad.count > 0 and not arguments.skip_invalid)


def _spool(records: Iterable[Records], spool: IO[bytes]) -> int:
    """Count the records. They wait in a file, so that what is sent is just what was checked."""
    total = 0
    for keys, values in records:
        pickle.dump((keys, values), spool)
        total += len(keys)
    return total


def _send_spooled(spool: IO[bytes], total: int, sink: Publisher) -> None:
    spool.seek(0)
    try:
        with progress("Publishing") as update:
            while sink.count < total:
                sink.send(*pickle.load(spool))
                update(sink.count, total)
        sink.confirm()
    except BaseException:  # Ctrl-C too
        say(
            f"Stopped with at least {sink.confirmed:,} of {total:,} published. Publish the "
            "whole file again: within the duplicate window, each row settles once."
        )
        raise


def _send_stream(records: Iterable[Records], sink: Publisher) -> None:
    try:
        for keys, values in records:
            sink.send(keys, values)
    except HalfcentError:
        sink.confirm()
        say(f"Published {sink.count:,} before the error below.")
        raise
