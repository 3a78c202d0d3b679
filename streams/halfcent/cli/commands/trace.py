from argparse import Namespace
from itertools import groupby

from halfcent.cli.context import settings_from
from halfcent.cli.output import labelled, print_json, printable, progress, say
from halfcent.errors import shown
from halfcent.trace.story import Publication, Related, trace


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    with progress("Searching") as update:
        traced = trace(settings, arguments.id, arguments.account, update)
    found = traced.publications
    if arguments.json:
        print_json(traced.as_json(arguments.id))
    elif found:
        alike = groupby(found, lambda own: own.repeats or own.source + str(own.written_to))
        print("\n\n".join(_text(*run) for _, run in alike))
    if not found:
        of_account = f" of account {shown(arguments.account)}" if arguments.account else ""
        say(
            f"No record with id {shown(arguments.id, 255)}{of_account} is in {settings.topic} or "
            "its outputs. It was not published there, its id cannot be read, or it has expired."
        )
    return int(not found)


def _text(item: Publication, *further_repeats: Publication) -> str:
    published = item.source + f", {item.published_at}" * bool(item.published_at)
    if further_repeats:
        published += f", and {len(further_repeats):,} more times up to {further_repeats[-1].source}"
    lines = {
        "account": item.account,
        "time": item.time,
        "published": published,
        "forwarded": item.forwarded_to,
        "event" if item.event else "dead letter": item.written_to,
        "code": item.code,
        **(item.explanation or {}),
        "charged": item.charged,
        "deviation": item.deviation,
        "booked on": item.booked_on,
    }
    details = [(label, text) for label, text in lines.items() if text is not None]
    details += [("its charge", _related(item.charge))] if item.charge else []
    details += [("refunded by", _related(refund)) for refund in item.refunds]
    details += [("voided by", _related(item.voided_by))] if item.voided_by else []
    details += [("warning", f"{warning.message} [{warning.code}]") for warning in item.warnings]
    return f"{item.outcome}: {printable(item.why)}\n{labelled(details)}"


def _related(other: Related) -> str:
    left = f", leaving {other.remaining}" if other.remaining else ""
    return (
        f"{other.id} at {other.settled_amount} {other.settled_currency}{left} ({other.written_to})"
    )
