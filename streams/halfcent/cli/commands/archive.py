import gc
from argparse import Namespace

from halfcent.archive.archiver import archive
from halfcent.cli.context import settings_from
from halfcent.cli.logs import set_up_logs
from halfcent.cli.output import say


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    set_up_logs(settings)
    if not arguments.until_end:
        say(f"Archiving app {settings.app_id}. Stop with Ctrl-C.")
    gc.set_threshold(100_000)  # a step holds many thousands of rows, and makes no cycles
    added = archive(settings, arguments.until_end)
    say(f"Archived {added['settled']:,} more events and {added['rejected']:,} more dead letters.")
    return 0
