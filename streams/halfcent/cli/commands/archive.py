import gc
from argparse import Namespace

from halfcent.archive.archiver import archive
from halfcent.archive.status import ArchiverStatus
from halfcent.cli.context import settings_from
from halfcent.cli.logs import set_up_logs
from halfcent.cli.output import say
from halfcent.web.archiver import archiver_application
from halfcent.web.server import WebServer


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    set_up_logs(settings)
    status = ArchiverStatus()
    if not arguments.until_end:
        if settings.archive_port:
            server = WebServer(archiver_application(status, settings.web_token))
            server.listen(settings.web_host, settings.archive_port, "archive_port")
            server.start()
        say(f"Archiving app {settings.app_id}. Stop with Ctrl-C.")
    gc.set_threshold(100_000)  # a step holds many thousands of rows, and makes no cycles
    archive(settings, arguments.until_end, status)
    added = status.added
    say(f"Archived {added['settled']:,} more events and {added['rejected']:,} more dead letters.")
    if status.new_gaps:
        say("INCOMPLETE: Kafka had lost some records. The table archive_gaps lists them.")
    return int(bool(status.new_gaps))
