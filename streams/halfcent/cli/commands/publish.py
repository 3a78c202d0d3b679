from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing

from msgspec.structs import replace

from halfcent.cli.context import say, settings_from
from halfcent.cli.file_input import file_options, open_input, rows_with_progress
from halfcent.cli.progress import progress
from halfcent.cli.publish_filter import PublishFilter
from halfcent.client.publish import Publisher, publisher
from halfcent.errors import HalfcentError
from halfcent.files.options import ONLY_IF_MAPPED
from halfcent.files.seen_ids import SeenIds
from halfcent.files.spool import Records, Spool


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    rulebook = settings.rulebook
    options = file_options(arguments, rulebook, is_published=True)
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
            with closing(SeenIds()) as memory, closing(Spool()) as spool:
                spool.fill(row_filter.records(rows, memory))
                if bad.count and not arguments.skip_invalid:
                    raise HalfcentError(
                        f"{bad}, so nothing was sent. Correct the file, or add --skip-invalid."
                    )
                _send_file(spool, sink)
    row_filter.warned.summarise()
    others = f", skipped {row_filter.skipped:,}" if row_filter.skipped else ""
    others += f", and left out {bad}" if bad.count else ""
    say(f"Published {sink.count:,} to {settings.topic}{others}.")
    return int(bad.count > 0 and not arguments.skip_invalid)


def _send_file(spool: Spool, sink: Publisher) -> None:
    try:
        with progress("Publishing") as update:
            for keys, values in spool.drain(update):
                sink.send(keys, values)
        sink.confirm()
    except BaseException:  # Ctrl-C too
        say(
            f"Stopped with at least {sink.confirmed:,} of {spool.count:,} published. Publish the "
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
