from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import closing

from msgspec.structs import replace

from halfcent.cli.context import say, settings_from
from halfcent.cli.file_input import (
    BadRows,
    WarnedRows,
    file_options,
    open_input,
    rows_with_progress,
)
from halfcent.cli.progress import progress
from halfcent.client.publish import Keyed, Publisher, encode_transaction, published_size, publisher
from halfcent.clock import now_ms
from halfcent.errors import HalfcentError
from halfcent.files.options import ONLY_IF_MAPPED, TIME, Row
from halfcent.files.seen_ids import SeenIds
from halfcent.files.spool import Spool
from halfcent.policies.calendar import refusal_of_time
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import RECORD_BYTES_MAX, Transaction
from halfcent.settlement.precedence import conflict
from halfcent.settlement.reading import too_large


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    rulebook = settings.rulebook
    options = file_options(arguments, rulebook, is_published=True)
    if mapped := {field: field for field in ONLY_IF_MAPPED if field in options.columns}:
        # Any mapping has the records marked as unmapped, and in those a worker reads these fields.
        settings = replace(settings, input=replace(settings.input, **mapped))
    screen = _Screen(rulebook)
    bad = screen.bad
    is_stream = arguments.file == "-"
    with open_input(arguments.file, must_seek=not is_stream) as stream, publisher(settings) as sink:
        if is_stream:
            rows = rows_with_progress("Publishing", stream, options, rulebook)
            _send_stream(screen.records(rows), sink)
        else:
            rows = rows_with_progress("Checking", stream, options, rulebook)
            with closing(SeenIds()) as memory, closing(Spool()) as spool:
                spool.fill(screen.records(rows, memory))
                if bad.count and not arguments.skip_invalid:
                    raise HalfcentError(
                        f"{bad}, so nothing was sent. Correct the file, or add --skip-invalid."
                    )
                _send_file(spool, sink)
    screen.warned.summarise()
    others = f", skipped {screen.skipped:,}" if screen.skipped else ""
    others += f", and left out {bad}" if bad.count else ""
    say(f"Published {sink.count:,} to {settings.topic}{others}.")
    return int(bad.count > 0 and not arguments.skip_invalid)


class _Screen:
    """Lets through the rows that a worker would not reject, and reports the others."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self.bad = BadRows()
        self.warned = WarnedRows()
        self.skipped = 0

    def records(self, rows: Iterable[Row], memory: SeenIds | None = None) -> Iterator[Keyed]:
        """With a memory, an id that the rows use in two ways is caught too."""
        for line, content in rows:
            if content is None:
                self.skipped += 1
            elif isinstance(content, Rejection):
                self.bad.report(f"line {line}", content)
            elif rejection := self._refusal_of_time(content):
                self.bad.report(f"line {line}", rejection)
            else:
                record = content.key, encode_transaction(content)
                if rejection := self._rejection(content, record, memory):
                    self.bad.report(f"line {line}", rejection)
                else:
                    self.warned.report(f"line {line}", content.warnings)
                    yield record

    def _refusal_of_time(self, transaction: Transaction) -> Rejection | None:
        if not transaction.states_time:
            return None
        path = self._rulebook.terms.input.time or TIME
        return refusal_of_time(path, transaction.time_ms, now_ms())

    def _rejection(
        self, transaction: Transaction, record: Keyed, memory: SeenIds | None
    ) -> Rejection | None:
        if (size := published_size(record)) > RECORD_BYTES_MAX:
            return too_large(size, RECORD_BYTES_MAX)
        if refusal := self._rulebook.refusal(transaction):
            return refusal
        is_conflict = memory and memory.admit([transaction], (), 0).get(0) is False
        return conflict(transaction) if is_conflict else None


def _send_file(spool: Spool, sink: Publisher) -> None:
    try:
        with progress("Publishing") as update:
            for record in spool.drain(update):
                sink.send(record)
        sink.confirm()
    except BaseException:  # Ctrl-C too
        say(
            f"Stopped with at least {sink.confirmed:,} of {spool.count:,} published. Publish the "
            "whole file again: within the duplicate window, each row settles once."
        )
        raise


def _send_stream(records: Iterable[Keyed], sink: Publisher) -> None:
    try:
        for record in records:
            sink.send(record)
    except HalfcentError:
        sink.confirm()
        say(f"Published {sink.count:,} before the error below.")
        raise
