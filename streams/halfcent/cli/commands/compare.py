from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack

from msgspec.structs import replace

from halfcent.cli.context import settings_from, since_ms_from
from halfcent.cli.deviations import open_deviations
from halfcent.cli.file_input import (
    BadRows,
    WarnedRows,
    file_options,
    open_input,
    rows_with_progress,
)
from halfcent.cli.output import counts_line, print_json, say, tally_table
from halfcent.cli.parser import FILE_FLAGS
from halfcent.decoding.absent_paths import RulePathSearch
from halfcent.errors import ConfigError
from halfcent.files.compare import DryRun, Placed, batches_of
from halfcent.files.seen_ids import temporary_database
from halfcent.money.modes import Mode
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code
from halfcent.reports.fit import best_first, fit_of
from halfcent.reports.totals import Json
from halfcent.settings.model import Settings
from halfcent.settlement.batch import Outcome

_ALL = "all"
_BUILT_IN_OF_ALL = (*(mode.value for mode in Mode), "cash", "carry_forward")


def run(arguments: Namespace) -> int:
    _check_usage(arguments)
    settings = settings_from(arguments)
    rulebook = _with_compared(settings.rulebook, arguments.policy)
    noun = "record" if arguments.from_topic else "row"
    bad, warned, rule_paths = BadRows(noun), WarnedRows(), RulePathSearch(rulebook.terms.rules)
    with ExitStack() as stack:
        batches = _batches(arguments, settings, rulebook, stack)
        deviations = None
        if arguments.deviations:
            deviations = stack.enter_context(open_deviations(arguments.deviations, arguments.file))
        dry_run = DryRun(rulebook, stack.enter_context(temporary_database()))
        for placed, groups in dry_run.settle(batches):
            for index, warnings in placed.batch.warnings():
                warned.report(placed.source(index), warnings)
            for index, rejection in placed.batch.rejections():
                bad.report(placed.source(index), rejection)
            settled = placed.batch.indexes_with(Outcome.SETTLED)
            rule_paths.look_at_all(placed.batch.transactions[index] for index in settled)
            if deviations:
                deviations.add(placed, groups)
        totals = dry_run.totals(bool(arguments.only or settings.input.only or settings.adapter))
    report = totals.report({})
    report["compared"] = best_first(report["compared"])
    if arguments.json:
        print_json(report)
    else:
        print(tally_table(report["compared"], "vs default"))
        if not arguments.policy:
            print(f"\nApplied: what would be settled.\n{tally_table(report['applied'], None)}")
        say(f"\n{counts_line(report['counts'])}. The default is {_default(report, rulebook)}.")
    _explain_gaps(report, rulebook, arguments.policy or rulebook.compare, noun)
    for absent in rule_paths.absent():
        say(str(absent))
    if fit := fit_of(report, totals.rejected_by_code()[Code.CHARGED_MISMATCH]):
        say(fit.verdict)
    elif _expects_charged(arguments, rulebook):
        say(
            f"No settled {noun} says what was charged, so nothing is checked against it."
            " Name it with --map charged=COLUMN, or for JSON with charged under [input]."
        )
    if deviations:
        say(f"Wrote {deviations.count:,} that deviate to {arguments.deviations}.")
    warned.summarise()
    if bad.count:
        say(f"The totals leave out {bad}.")
    return int(bad.count > 0 and not arguments.skip_invalid)


def _check_usage(arguments: Namespace) -> None:
    if arguments.from_topic == (arguments.file is not None):
        raise ConfigError("compare: name a FILE, or use --from-topic, and not both")
    if arguments.since and not arguments.from_topic:
        raise ConfigError("--since: it goes with --from-topic")
    for name in FILE_FLAGS if arguments.from_topic else ():
        if getattr(arguments, name):
            flag = name.replace("_", "-")
            raise ConfigError(f"--{flag}: that is for a file; a topic is read as [input] says")


def _expects_charged(arguments: Namespace, rulebook: Rulebook) -> bool:
    return bool(
        arguments.deviations
        or _ALL in (arguments.policy or ())
        or any(pair.startswith("charged=") for pair in arguments.map or ())
        or rulebook.terms.input.charged
        or rulebook.charged_tolerance is not None
    )


def _with_compared(rulebook: Rulebook, asked: list[str] | None) -> Rulebook:
    """A user's own policy that is named `all` keeps its name."""
    policies: list[str] = []
    for name in asked or ():
        if name == _ALL and _ALL not in rulebook.policies:
            policies += [*_BUILT_IN_OF_ALL, *rulebook.terms.policies]
        else:
            policies.append(rulebook.known_policy("--policy", name))
    return Rulebook(replace(rulebook.terms, compare=policies)) if policies else rulebook


def _batches(
    arguments: Namespace, settings: Settings, rulebook: Rulebook, stack: ExitStack
) -> Iterator[Placed]:
    if arguments.from_topic:
        from halfcent.cli.topic_input import topic_batches  # a file needs no Kafka client

        return topic_batches(settings, rulebook, since_ms_from(arguments))
    options = file_options(arguments, settings, is_published=False)
    has_charged = "charged" in options.columns or settings.input.charged or settings.adapter
    if arguments.deviations and not has_charged:
        raise ConfigError("--deviations: say what was charged with --map charged=COLUMN")
    if (charged := options.columns.get("charged")) and charged == options.columns.get("amount"):
        raise ConfigError(
            f"--map: amount and charged are both {charged!r}; amount is the figure before rounding"
        )
    stream = stack.enter_context(open_input(arguments.file, must_seek=True))
    return batches_of(rows_with_progress("Reading", stream, options, rulebook))


def _default(report: Json, rulebook: Rulebook) -> str:
    others = sorted({row["policy"] for row in report["applied"]} - {rulebook.default_policy})
    exceptions = f", or {', '.join(others)} where a row or a rule says so" if others else ""
    return rulebook.default_policy + exceptions


def _explain_gaps(report: Json, rulebook: Rulebook, asked: list[str], noun: str) -> None:
    for name in rulebook.compare:
        counted = sum(row["count"] for row in report["compared"] if row["policy"] == name)
        carries = rulebook.policies[name].kind(Carry)
        is_of_interest = counted or carries or name in asked or _ALL not in asked
        if is_of_interest and (left_out := report["counts"]["settled"] - counted):
            hint = f" It needs an account{': see --account' * (noun == 'row')}." if carries else ""
            say(f"{name} cannot apply to {left_out:,} of the {noun}s, and leaves them out.{hint}")
