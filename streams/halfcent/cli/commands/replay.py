from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import counts_line, say
from halfcent.errors import require_choice
from halfcent.records.rejection import Code
from halfcent.replay.sending import replay
from halfcent.replay.since import Unsent


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    codes = arguments.code or []
    for code in codes:
        require_choice("--code", code, list(Code))
    result = replay(settings, codes, arguments.force)
    for reason, source in result.listed:
        say(f"Not replayed: the dead letter of {source}, as {reason.value}.")
    detail = f" ({counts_line(result.sent)})" if result.sent else ""
    say(f"Replayed {result.sent.total():,} to {settings.topic}{detail}.")
    if count := result.unsent[Unsent.SETTLED]:
        say(f"Left {count:,} for good, as each would be paid twice.")
    if count := result.unsent[Unsent.WAITING]:
        say(f"Left {count:,} for now. Replay again once the workers have caught up.")
    if count := result.unsent[Unsent.UNKNOWN]:
        say(
            f"Left {count:,}, as neither the settled topic nor an archive has all the events "
            "since. If your own records show that none of them was paid, add --force."
        )
    for code, count in result.left.items():
        say(
            f"Left {count:,} {code}: each would be paid beside its original, once that is "
            f"forgotten. To replay them all the same, add --code {code}."
        )
    if result.of_earlier_apps:
        say(
            f"Left the letters in {', '.join(result.of_earlier_apps)} from before this app began. "
            "To send those never replayed, give the --app-id of the app that rejected them."
        )
    return 0
