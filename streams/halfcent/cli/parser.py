"""The commands and their flags. This imports nothing heavy, so that `--help` is instant."""

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from halfcent import __version__

FILE_FLAGS = (
    *("map", "only", "minor_units", "no_header", "sheet"),
    *("currency", "account", "decimal", "delimiter", "encoding"),
)
"""Those that say how to read a file."""

_FILE_HELP = "CSV, JSON, Parquet or xlsx, also gzipped; - for a pipe"
_SINCE_HELP = "only from an RFC 3339 time on, or for the last 25h or 7d"
_PERIOD_HELP = "2026, 2026-Q4, 2026-11 or 2026-11-30"
_NEGATIVE_NUMBER = re.compile(r"-[0-9.]").match


def parse(arguments: list[str]) -> Namespace:
    if arguments[:1] == ["round"]:
        # argparse takes -1e3 for a flag. Spaces around an amount do no harm.
        arguments = [f" {word}" if _NEGATIVE_NUMBER(word) else word for word in arguments]
    return _build().parse_args(arguments)


def _build() -> ArgumentParser:
    parser = ArgumentParser(
        prog="halfcent",
        description="Round money on Kafka, exactly once, and account for every fraction.",
        epilog="New here? Try `halfcent demo`, or `halfcent compare FILE`, which needs no Kafka.",
    )
    parser.add_argument("--version", action="version", version=f"halfcent {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *shared: Callable[[ArgumentParser], None]) -> ArgumentParser:
        added = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for add_flags in shared:
            add_flags(added)
        return added

    demo = command("demo", "run a local Kafka, a worker, sample traffic and the dashboard", _web)
    demo.set_defaults(web_port=os.environ.get("HALFCENT_WEB_PORT") or None)

    init = command("init", "write a commented halfcent.toml, overwriting nothing")
    init.add_argument("sample", nargs="?", metavar="SAMPLE", help="events to propose [input] from")
    init.add_argument("--config", metavar="FILE", help="the file to write; default: halfcent.toml")

    broker = command("broker", "run a local Apache Kafka on loopback")
    broker.add_argument(
        "--port", type=_port, metavar="N", help="default: that of the setting broker"
    )
    _data_dir(broker)

    run = command("run", "run a worker", _app, _web)
    run.add_argument("--local", action="store_true", help="also start a local Kafka at --broker")
    _data_dir(run)
    run.add_argument("--web-host", metavar="HOST", help="default: 127.0.0.1")
    run.add_argument("--default-policy", metavar="P", help="default: half_away_from_zero")
    run.add_argument(
        "--start-from",
        metavar="WHERE",
        help="for a new app: app:OLD_ID to take over from it, earliest, latest or an RFC 3339 time",
    )
    run.add_argument("--state-dir", metavar="D", help="keep ids, carries and charges on disk here")
    run.add_argument("--log-level", metavar="LEVEL", help="debug, info, warning or error")
    run.add_argument("--log-format", metavar="FORMAT", help="text or json")

    publish = command("publish", "publish a file of transactions", _app, _file)
    publish.add_argument("file", metavar="FILE", help=_FILE_HELP)
    publish.add_argument("--id-prefix", metavar="TEXT", help="give rows with no id TEXT:LINE")

    tail = command("tail", "print committed events as JSON Lines", _app)
    tail.add_argument("--rejected", action="store_true", help="print dead letters instead")
    tail.add_argument("--shadow", action="store_true", help="print events from before live_from")
    tail.add_argument("--from-beginning", action="store_true", help="start with the oldest")
    tail.add_argument("--until-end", action="store_true", help="print all there is, and stop")

    drift = command("drift", "print the drift tables", _app, _json)
    drift.add_argument("--watch", action="store_true", help="keep them up to date")

    report = command("report", "report on a day, a month, a quarter or a year", _app, _json)
    report.add_argument("--period", required=True, metavar="P", help=_PERIOD_HELP)
    report.add_argument("--csv", action="store_true", help="print CSV")
    report.add_argument(
        "--by",
        action="append",
        metavar="PATH",
        help="account, party, tax or metadata.FIELD, from the archive; may be given twice",
    )
    report.add_argument("--journal", action="store_true", help="print ledger entries as CSV")
    report.add_argument("--seal", action="store_true", help="print a final period's digest")

    void = command("void", "take a settled event back", _app)
    void.add_argument("id", metavar="ID")
    void.add_argument("--account", metavar="A", help="default: any")
    void.add_argument("--reason", metavar="TEXT", help="it is kept in the void's event")
    void.add_argument("--source", metavar="SOURCE", help="which one, if the id has settled twice")

    erase = command("erase", "take a customer out of the archive, and keep every figure", _app)
    erase.add_argument("value", metavar="ACCOUNT", help="or with --by, that field's value")
    erase.add_argument("--by", metavar="PATH", help="metadata.FIELD, which names the customer")

    archive = command("archive", "copy events and dead letters to archive_url", _app)
    archive.add_argument("--until-end", action="store_true", help="copy all there is, and stop")

    round_ = command("round", "print one settled amount", _config)
    round_.add_argument("amount", metavar="AMOUNT")
    round_.add_argument("--policy", metavar="P", help="default: as the configuration chooses")
    round_.add_argument("--currency", metavar="C", help="default: default_currency, or USD")
    round_.add_argument("--split", metavar="W,W,...", help="divide it by weights, a part a line")
    round_.add_argument("--explain", action="store_true", help="show how it was decided")

    compare = command(
        "compare", "show what each policy gives on a file or a topic", _app, _file, _json
    )
    add = compare.add_argument
    add("file", nargs="?", metavar="FILE", help=_FILE_HELP)
    add("--from-topic", action="store_true", help="read the input topic, and write nothing to it")
    add("--since", metavar="TIME", help=f"with --from-topic: {_SINCE_HELP}")
    add("--policy", action="append", metavar="P", help="one to compare, or all; may be repeated")
    add("--default-policy", metavar="P", help="default: as the configuration says")
    add("--deviations", metavar="FILE", help="write the events that do not match charged, as CSV")

    audit = command("audit", "recompute everything from the topics", _app, _json)
    audit.add_argument("--since", metavar="TIME", help=_SINCE_HELP)
    audit.add_argument("--period", metavar="P", help=f"check the archive instead: {_PERIOD_HELP}")
    audit.add_argument("--seal", metavar="DIGEST", help="with --period: as `report --seal` gave it")
    audit.add_argument("--by", action="append", metavar="FIELD", help="as when it was sealed")
    audit.add_argument(
        "--processes",
        type=int,
        choices=range(1, 65),
        metavar="N",
        help="default: up to 4, by the CPUs and the size of the input",
    )

    command("doctor", "check a cluster and the configuration, changing nothing", _app, _json)

    trace = command("trace", "show what became of one transaction, and why", _app, _json)
    trace.add_argument("id", metavar="ID")
    trace.add_argument("--account", metavar="A", help="default: any")

    replay = command("replay", "send dead letters back to the input", _app)
    replay.add_argument(
        "--code",
        action="append",
        metavar="CODE",
        help="only this code; may be repeated. id_conflict is replayed only if named",
    )
    replay.add_argument(
        "--force",
        action="store_true",
        help="also send letters that may have been paid since, if the events to tell are gone",
    )

    policies = command("policies", "check the configuration and list the policies", _app, _json)
    policies.add_argument("--stored", action="store_true", help="list all versions kept in Kafka")
    policies.add_argument("--history", action="store_true", help="list each change of the terms")
    return parser


# Each of these adds flags that several commands share.
def _config(parser: ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="default: halfcent.toml, if it is there")


def _app(parser: ArgumentParser) -> None:
    _config(parser)
    parser.add_argument("--broker", metavar="HOST:PORT", help="default: 127.0.0.1:9092")
    parser.add_argument("--topic", metavar="NAME", help="default: transactions")
    parser.add_argument("--app-id", metavar="ID", help="default: halfcent")


def _file(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--map",
        action="append",
        metavar="FIELD=COLUMN",
        help="where a field is, by name or as #N; also charged, time, sign, or debit and credit, "
        "or in JSON any path of [input]; may be repeated",
    )
    add("--only", action="append", metavar="COLUMN=VALUE", help="skip other rows; may be repeated")
    add("--minor-units", action="store_true", help="amounts are whole minor units, such as cents")
    add("--no-header", action="store_true", help="the first row is data")
    add("--sheet", metavar="NAME", help="the sheet to read, in a workbook with several")
    add("--currency", metavar="C", help="the currency of rows that name none")
    add("--account", metavar="A", help="the account of rows that name none")
    add("--decimal", metavar="MARK", help="point or comma, where the file leaves it open")
    add("--date-order", choices=("dmy", "mdy"), help="where the dates leave it open")
    add("--delimiter", metavar="CHARACTER", help="default: found from the header")
    add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    add("--skip-invalid", action="store_true", help="list bad rows, and go on without them")


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _web(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--web-port", type=_port, metavar="N", help="default: 6066, or the next free"
    )


def _data_dir(parser: ArgumentParser) -> None:
    parser.add_argument("--data-dir", metavar="D", help="where the local Kafka keeps its data")


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 65_536):
        raise ArgumentTypeError("use a number from 1 to 65535")
    return int(text)
