from argparse import Namespace

from halfcent.cli.context import settings_from
from halfcent.cli.output import print_json, say, table


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    rulebook = settings.rulebook
    if arguments.stored:
        from halfcent.client.log import read_totals

        listed = read_totals(settings).policies()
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
