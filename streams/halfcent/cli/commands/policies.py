from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import print_json, printable, say, table
from halfcent.reports.terms import describe, terms_history
from halfcent.reports.totals import Json, Totals
from halfcent.settings.model import Settings


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    rulebook = settings.rulebook
    if arguments.history:
        return _print_history(terms_history(_totals(settings)), arguments.json)
    if arguments.stored:
        listed = _totals(settings).policies()
    else:
        listed = [
            {"policy": name, "policy_version": policy.version, "definition": policy}
            for name, policy in rulebook.policies.items()
        ]
    if arguments.json:
        print_json(listed)
        return 0
    rows = [[p["policy"], p["policy_version"], p["definition"].describe()] for p in listed]
    print(table(["policy", "version", "does"], rows, text_columns=3))
    say(
        f"\nThe configuration is valid. Default: {rulebook.default_policy}. "
        f"Compared: {', '.join(rulebook.compare) or 'none'}. Rules: {len(settings.rules)}."
    )
    return 0


def _totals(settings: Settings) -> Totals:
    from halfcent.client.log import read_totals  # listing the configured policies needs no Kafka

    return read_totals(settings)


def _print_history(history: list[Json], is_json: bool) -> int:
    if is_json:
        print_json(history)
        return 0
    for entry in history:
        when = " to ".join(dict.fromkeys([entry["from"], entry["until"]]))
        offsets = ", ".join(f"{number}/{at}" for number, at in entry["offsets"].items())
        what = "began" if entry["first"] else "changed"
        print(
            f"{when}: {what}"
            + (f" at partition/offset {offsets}" if offsets else " in an earlier app")
        )
        for change in entry["changes"]:
            print(f"  {printable(describe(change))}")
    return 0
