from argparse import Namespace
from datetime import UTC, datetime, timedelta

from halfcent.archive.erasing import erase
from halfcent.archive.opening import open_archive
from halfcent.cli.context import settings_from
from halfcent.cli.output import say, table
from halfcent.client import connect, topics
from halfcent.client.log import read_totals
from halfcent.errors import ConfigError
from halfcent.reports.outputs import apps_of_books, output_topics, shadow_topics
from halfcent.reports.periods import ACCOUNT, check_dimension
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings


def run(arguments: Namespace) -> int:
    settings, by = settings_from(arguments), arguments.by or ACCOUNT
    check_dimension("--by", by, (ACCOUNT,))
    if not arguments.value:
        raise ConfigError("erase: the value is empty; name the customer")
    totals = read_totals(settings)
    with open_archive(settings, may_change=True) as archive:
        own = archive.of_apps(apps_of_books(totals, settings.app_id))
        erased = erase(own, by, arguments.value, settings.archive_sums)
    found = "The archive has nothing of this customer left to erase; check the spelling."
    if any(erased):
        found = (
            f"Erased the customer from {erased.events:,} events and {erased.letters:,} dead "
            "letters in the archive. No figure has changed."
        )
    say(f"{found} Archivers will erase any events and dead letters that are still to come.")
    if by != ACCOUNT and by in settings.archive_sums:
        say(f"{by} itself stays in the archive, as it is in archive_sums.")
    say("Kafka still holds the customer's data, and so do any backups of the archive:\n")
    print(table(["topic", "holds", "until"], _held_by_kafka(settings, totals), text_columns=3))
    return 0


def _held_by_kafka(settings: Settings, totals: Totals) -> list[list[str]]:
    names = settings.topics
    holds = dict.fromkeys((names.input, names.forward, names.rejected), "records as published")
    for name, role in output_topics(totals).items():
        holds[name] = "settled events" if role == "settled" else "records as published"
    holds |= dict.fromkeys([*names.of_events, *shadow_topics(totals)], "settled events")
    with connect.admin(settings) as client:
        configs = topics.configs_of(client, [], optional=topics.describe(client, holds))
    rows = [[name, holds[name], _end_of(configs[name])] for name in holds if name in configs]
    return [
        *rows,
        [names.carry, "refundable events", "their refundable_days have passed"],
        [names.carry, "the names of accounts that carry", "the app is deleted"],
        [names.drift, "the messages of the latest dead letters", "later ones replace them"],
    ]


def _end_of(config: dict[str, str]) -> str:
    """Kafka deletes a whole segment, once that has closed and its last record is old enough."""
    if (retention_ms := int(config.get("retention.ms") or -1)) < 0:
        return "you delete the topic, as it has no retention.ms"
    lasting_ms = retention_ms + int(config.get("segment.ms") or 0)
    end = datetime.now(UTC) + timedelta(milliseconds=min(lasting_ms, 10**14))
    return f"about {end:%Y-%m-%d} at the latest"
