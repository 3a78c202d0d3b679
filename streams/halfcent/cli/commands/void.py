import time
from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import printable, progress, say
from halfcent.client.publish import encode_transactions, publisher
from halfcent.errors import shown
from halfcent.trace.voiding import find_target, outcome_of_void

_WAIT_SECONDS = 15


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    with progress("Searching") as update:
        target = find_target(settings, arguments.id, arguments.account, arguments.source, update)
    name, event = shown(arguments.id, 255), target.event
    if target.voided_by:
        say(f"{name} has been voided already, by {shown(target.voided_by, 255)}. Nothing was sent.")
        return 0
    void = target.void(arguments.reason)
    with outcome_of_void(settings, void) as outcome:
        with publisher(settings) as sink:
            sink.send([void.key], encode_transactions([void]))
        deadline = time.monotonic() + _WAIT_SECONDS
        while (found := outcome()) is None and time.monotonic() < deadline:
            time.sleep(0.2)
    what = f"{name}, of {event.settled_amount} {event.settled_currency}"
    if found is None:
        say(
            f"Sent the void of {what}. No worker has settled it yet; `halfcent trace` will show it."
        )
    elif isinstance(found, str):
        say(f"The void of {what}, was rejected: {printable(found)}")
        return 1
    else:
        booked = (
            "in the shadow" if found.shadow else f"on {found.booked_on}" + ", late" * found.late
        )
        say(f"Voided {what}. It is booked {booked}. Send any correction under a new id.")
    return 0
