"""What a worker would make of the latest input."""

from collections.abc import Iterator

from msgspec.structs import replace

from halfcent.client.log import places_of
from halfcent.clock import now_ms
from halfcent.decoding.absent_paths import PathSearch, RulePathSearch, mapped_paths
from halfcent.decoding.adapter import Adapter
from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.decoding.registry.client import Registry
from halfcent.doctor.check import OK, WARNING, Cluster, Finding, from_error
from halfcent.errors import UnreachableError, shown
from halfcent.money.amounts import plain
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.rulebook import Rulebook
from halfcent.records.avro import library
from halfcent.records.envelope import Record
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import RECORD_BYTES_MAX, Transaction
from halfcent.settlement.batch import Outcome
from halfcent.settlement.books import settle_alone
from halfcent.settlement.reading import read_items
from halfcent.settlement.review import refusal_of

_RECORDS_SHOWN = 5
_OFFSETS_READ = 50  # of each partition, since markers and aborted records take some


def check_registry(cluster: Cluster) -> Iterator[Finding]:
    if schema_reader(cluster.settings) is None:
        yield Finding(OK, "none is set, so only JSON is read")
        return
    if cluster.settings.output_format == "avro":
        library()
    try:
        Registry(cluster.settings).by_id(1)
        yield Finding(OK, f"{cluster.settings.schema_registry_url} answers")
    except UnreachableError as error:
        remedy = "Check schema_registry_url and its login. A worker waits until it answers"
        yield from_error(error)._replace(remedy=remedy)


def check_input(cluster: Cluster) -> Iterator[Finding]:
    settings, log = cluster.settings, cluster.log
    schemas = schema_reader(settings)
    decoder = Decoder(settings.rulebook, schemas)
    adapter = Adapter(settings.adapt, decoder, RECORD_BYTES_MAX) if settings.adapt else None
    totals = cluster.totals
    if totals and 0 in totals.progress and (terms := totals.terms(0)):
        decoder.note_first_terms(terms[0])
    paths = PathSearch(mapped_paths(settings.input))
    rule_paths = RulePathSearch(settings.rules)
    latest: list[tuple[int, Record]] = []
    for place in places_of(log, settings.topic) if settings.topic in cluster.facts else []:
        end = log.stable_end(place)
        chunks = log.read(place, max(log.start(place), end - _OFFSETS_READ), end)
        records = [record for chunk in chunks for record in chunk.records]
        if schemas:
            schemas.fetch([(record.value, record.headers) for record in records])
        if adapter:
            records = [item for own in records for item in adapter.items_of(own, place[1])]
        else:
            paths.look_at_records(records, decoder)
        if rule_paths.unseen:
            batch = read_items(records, decoder, RECORD_BYTES_MAX).batch
            rule_paths.look_at_all(batch.transactions[index] for index in batch.undecided())
        latest += [(place[1], record) for record in records]
        latest.sort(key=lambda pair: (pair[1].timestamp or 0, pair[1].offset))
        del latest[:-_RECORDS_SHOWN]
    if not latest:
        yield Finding(OK, f"{settings.topic} has no recent record to try")
    for absent in (*paths.absent(), *rule_paths.absent()):
        yield from_error(str(absent), WARNING)
    for partition, record in latest:
        source = f"{settings.topic}/{partition}/{record.offset}"
        batch = read_items([record], decoder, RECORD_BYTES_MAX).batch
        (transaction,), (outcome,) = batch.transactions, batch.outcomes
        if outcome is Outcome.SKIPPED:
            cause = "the adapter" if adapter else "`only` under [input]"
            yield Finding(OK, f"{source} would be skipped, as {cause} leaves it out")
            continue
        try:
            if isinstance(outcome, Rejection):
                raise outcome
            yield Finding(OK, _would_settle(source, transaction, settings.rulebook))
        except Rejection as rejection:
            yield _warning(f"{source} would be rejected as", rejection)
            continue
        for warning in transaction.warnings:
            yield _warning(f"{source} would be warned of as", warning.as_rejection())


def _would_settle(source: str, transaction: Transaction, rulebook: Rulebook) -> str:
    """Raises Rejection."""
    if transaction.is_cancellation:
        return f"{source} would cancel {shown(transaction.id)}"
    original = transaction.void_of or transaction.refund_of
    if original and not refusal_of(rulebook, transaction):
        action = "void" if transaction.void_of else "refund"
        return f"{source} would {action} {shown(original)}, if it can"
    _, policy = rulebook.policy_of(transaction)
    if policy and policy.kind(Carry):  # what was charged rests on a carry, which is not known here
        transaction = replace(transaction, charged=None)
    group = settle_alone(rulebook, transaction, now_ms())
    plan, rounded = group.plan, group.rounded
    return (
        f"{source}, id {shown(transaction.id)}: {transaction.amount} {transaction.currency} "
        f"would settle at {plain(rounded.settled[0])} {plan.step.currency} under {plan.name}"
    )


def _warning(opening: str, fault: Rejection) -> Finding:
    finding = from_error(fault, WARNING)
    return finding._replace(message=f"{opening} {fault.code}: {finding.message}")
