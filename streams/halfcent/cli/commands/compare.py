from argparse import Namespace

from msgspec.structs import replace

from halfcent.cli.context import say, settings_from
from halfcent.cli.file_input import (
    BadRows,
    WarnedRows,
    file_options,
    open_input,
    rows_with_progress,
)
from halfcent.cli.output import counts_line, print_json, tally_table
from halfcent.files.compare import settle_rows
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.rulebook import Rulebook
from halfcent.reports.totals import Json


def run(arguments: Namespace) -> int:
    rulebook = settings_from(arguments).rulebook
    if arguments.policy:
        policies = [rulebook.known_policy("--policy", name) for name in arguments.policy]
        rulebook = Rulebook(replace(rulebook.terms, compare=policies))
    options = file_options(arguments, rulebook, is_published=False)
    bad, warned = BadRows(), WarnedRows()
    with open_input(arguments.file, must_seek=True) as stream:
        rows = rows_with_progress("Reading", stream, options, rulebook)
        may_skip = bool(options.only or rulebook.terms.input.only)
        report = settle_rows(rows, rulebook, bad.report, may_skip, warned.report).report({})
    if arguments.json:
        print_json(report)
    else:
        print(tally_table(report["compared"], "vs default"))
        say(f"\n{counts_line(report['counts'])}. The default is {_default(report, rulebook)}.")
    _explain_gaps(report, rulebook)
    warned.summarise()
    if bad.count:
        say(f"The totals leave out {bad}.")
    return int(bad.count > 0 and not arguments.skip_invalid)


def _default(report: Json, rulebook: Rulebook) -> str:
    others = sorted({row["policy"] for row in report["applied"]} - {rulebook.default_policy})
    exceptions = f", or {', '.join(others)} where a row or a rule says so" if others else ""
    return rulebook.default_policy + exceptions


def _explain_gaps(report: Json, rulebook: Rulebook) -> None:
    for name in rulebook.compare:
        counted = sum(row["count"] for row in report["compared"] if row["policy"] == name)
        if left_out := report["counts"]["settled"] - counted:
            carries = rulebook.policies[name].kind(Carry)
            hint = " It needs an account: see --account." if carries else ""
            say(f"{name} cannot apply to {left_out:,} of the rows, and leaves them out.{hint}")
