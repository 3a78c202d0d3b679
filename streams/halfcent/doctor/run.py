"""Running every check. One that fails does not stop the others."""

from collections.abc import Callable, Iterator

from kafka.errors import KafkaError

from halfcent.client import connect
from halfcent.client.log import open_log
from halfcent.doctor import access, archive, sample, state, topics
from halfcent.doctor.check import ERROR, OK, Cluster, Finding, from_error
from halfcent.errors import ConfigError, HalfcentError, LoginRefusedError
from halfcent.settings.model import Settings

_CHECKS: dict[str, Callable[[Cluster], Iterator[Finding]]] = {
    "acls": access.check_acls,
    "transactions": access.check_transactions,
    "topics": topics.check_topics,
    "replication": topics.check_replication,
    "cleanup": topics.check_cleanup,
    "state": state.check_state,
    "terms": state.check_terms,
    "retention": state.check_retention,
    "archive": archive.check_archive,
    "registry": sample.check_registry,
    "input": sample.check_input,
}


def examine(settings: Settings) -> Iterator[tuple[str, Finding]]:
    """Give each finding with the name of its check."""
    if settings.state_dir:
        yield "state_dir", state.check_state_dir(settings.state_dir, settings.app_id)
    try:
        with connect.admin(settings) as admin, open_log(settings) as log:
            cluster = Cluster(settings, admin, log)
            brokers = f"{len(cluster.brokers)} broker{'s' * (len(cluster.brokers) > 1)}"
            yield "connection", Finding(OK, f"{settings.broker} answers, with {brokers}")
            is_sasl = settings.security_protocol.startswith("SASL")
            login = f"{settings.sasl_mechanism} is accepted" if is_sasl else "SASL is not used"
            yield "login", Finding(OK, f"{login}, over {settings.security_protocol}")
            for name, check in _CHECKS.items():
                yield from ((name, finding) for finding in _findings(check, cluster))
    except ConfigError:
        raise
    except LoginRefusedError as error:
        yield "login", from_error(error)
    except HalfcentError as error:
        yield "connection", from_error(error)


def _findings(check: Callable[[Cluster], Iterator[Finding]], cluster: Cluster) -> Iterator[Finding]:
    try:
        yield from check(cluster)
    except HalfcentError as error:
        yield from_error(error)
    except KafkaError as error:
        message = f"Kafka refused a request: {connect.reason_of(error)}"
        yield Finding(ERROR, message, "Check the ACLs, and the brokers' logs")
