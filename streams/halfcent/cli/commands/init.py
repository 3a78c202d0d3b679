import json
import shlex
from argparse import Namespace
from pathlib import Path

from halfcent.cli.file_input import open_input
from halfcent.cli.output import say
from halfcent.decoding.doubts.meanings import names_minor_units
from halfcent.errors import ConfigError
from halfcent.files.proposal import Proposal
from halfcent.files.source import propose
from halfcent.files.tables.columns import flag

_OTHERS_LISTED_MAX = 4
_HEADING = """\
# halfcent's settings. docs/configuration.md describes them, and `halfcent policies` checks them.

"""
_WITH_PATHS = """\
# A refund of all that is left of a charge must say "refund_all": true.
strict = true

# For an event that names no policy and matches no rule.
default_policy = "half_away_from_zero"

# Every settled event is also tallied under these.
compare = ["half_away_from_zero", "half_even"]

# default_currency = "USD"    # for events that name none
# charged_tolerance = "0.02"  # reject an event that settles further than this from input.charged

# broker = "127.0.0.1:9092"
# topic = "transactions"
# app_id = "halfcent"

# The first rule that matches chooses the policy.
# [[rules]]
# when = { currency = "CHF", "metadata.tender" = "cash" }
# policy = "cash"

# Where the fields are in your own events, as dotted paths: see docs/input.md.
[input]
"""
_OF_SENDER = """\
adapter = "{}"  # its policy of the same name is the default
strict = true
"""
_WITH_OWN_ADAPTER = """\
adapter = "sender:adapt"  # the function adapt, in sender.py beside this file
default_policy = "half_away_from_zero"  # or "invoice", if it returns lines
strict = true
"""
_ADAPTER_TO_FILL_IN = '''\
"""Turns one of your events into a transaction: see docs/adapters.md."""


def adapt(event, headers):
    # Return None for an event that is not owed, and a list for one with several transactions.
    return {
        "id": event["FILL IN"],
        "currency": event["FILL IN"],
        "amount": event["FILL IN"],  # in major units, before rounding
    }
'''
_FIELDS = {
    "id": "with the account, it tells a repeat from a new event",
    "account": "optional",
    "amount": "before rounding",
    "currency": "or set default_currency",
    "charged": "optional: what your present system made of the amount",
}


def run(arguments: Namespace) -> int:
    target = Path(arguments.config or "halfcent.toml")
    proposal = Proposal(is_table=False, paths={}, are_amounts_whole=False)
    if arguments.sample:
        with open_input(arguments.sample, must_seek=True) as stream:
            proposal = propose(stream)
    if proposal.adapter:
        _write(target, _HEADING + _OF_SENDER.format(proposal.adapter))
        say(f"The adapter {proposal.adapter} reads this sender: see docs/adapters.md.")
    elif arguments.sample and not proposal.is_table and "amount" not in proposal.paths:
        _write(target, _HEADING + _WITH_OWN_ADAPTER)
        _write(target.with_name("sender.py"), _ADAPTER_TO_FILL_IN)
        say("No path in the sample holds an amount, so an adapter must work it out. Fill that in.")
    else:
        lines = [_setting(field, proposal) for field in _FIELDS] + _unit(proposal)
        _write(target, _HEADING + _WITH_PATHS + "\n".join(lines) + "\n")
        if arguments.sample:
            _advise(arguments, proposal)
    return 0


def _write(target: Path, text: str) -> None:
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ConfigError(
            f"{target} is there already, and is left as it is; name a new file with --config"
        ) from None
    except OSError as error:
        raise ConfigError(f"cannot write {target}: {error.strerror}") from None
    say(f"Wrote {target}.")


def _setting(field: str, proposal: Proposal) -> str:
    if proposal.is_table or field not in proposal.paths:
        return f'# {field} = "{field}"  # {_FIELDS[field]}'
    first, *others = (json.dumps(path, ensure_ascii=False) for path in proposal.paths[field])
    choices = f"; or {', '.join(others[:_OTHERS_LISTED_MAX])}" if others else ""
    return f"{field} = {first}  # {_FIELDS[field]}{choices}"


def _unit(proposal: Proposal) -> list[str]:
    """Only a name settles the unit. Whole figures alone may be dollars as well as cents."""
    amount = proposal.paths.get("amount", [""])[0]
    if not (proposal.are_amounts_whole and names_minor_units(amount)):
        return ['# amount_format = "minor_units"  # if 354 means 3.54']
    if "micros" in amount.lower():
        return ['amount_format = "scaled"  # as the name of the amount says', "amount_scale = 6"]
    return ['amount_format = "minor_units"  # as the name of the amount says']


def _advise(arguments: Namespace, proposal: Proposal) -> None:
    chosen = {field: paths[0] for field, paths in proposal.paths.items()}
    if chosen:
        found = ", ".join(f"{field} from {path!r}" for field, path in chosen.items())
        say(f"Proposed from the names in the sample, so check it: {found}.")
    if lacking := [field for field in ("id", "amount", "currency") if field not in chosen]:
        place = "with --map" if proposal.is_table else "under [input]"
        say(f"Not found in the sample: {', '.join(lacking)}. Name each {place}.")
    if "amount" in chosen and "charged" not in chosen:
        say("To learn which rule your system uses, also name charged: the amount after rounding.")
    if proposal.are_amounts_whole and not names_minor_units(chosen["amount"]):
        say('All amounts are whole. If they count cents, set amount_format = "minor_units".')
    command = ["halfcent compare", shlex.quote(arguments.sample), "--policy all"]
    if arguments.config:
        command.append(f"--config {shlex.quote(arguments.config)}")
    if proposal.is_table:
        say("A table's columns are named with --map, as the paths under [input] are for JSON.")
        command += [flag(field, column) for field, column in chosen.items()]
    say(f"Next: {' '.join(command)}")
