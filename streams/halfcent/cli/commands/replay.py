from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import counts_line, say
from halfcent.errors import require_choice
from halfcent.records.rejection import Code
from halfcent.replay import replay


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    codes = arguments.code or []
    for code in codes:
        require_choice("--code", code, list(Code))
    sent, unsendable, left, of_earlier_apps = replay(settings, codes)
    for source in unsendable:
        say(f"Not replayed: the dead letter of {source} was cut short, or is too large.")
    detail = f" ({counts_line(sent)})" if sent else ""
    say(f"Replayed {sent.total():,} to {settings.topic}{detail}.")
    for code, count in left.items():
        say(
            f"Left {count:,} {code}: each would be paid beside its original, once that is "
            f"forgotten. To replay them all the same, add --code {code}."
        )
    if of_earlier_apps:
        say(
            f"Left the letters in {', '.join(of_earlier_apps)} from before this app began. To send "
            "those that were never replayed, give the --app-id of the app that rejected them."
        )
    return 0
