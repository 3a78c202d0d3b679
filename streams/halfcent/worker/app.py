"""The Faust app and its agent."""

import asyncio
import logging
import time
from collections.abc import AsyncIterable, Iterable
from typing import Any, cast

import faust
from aiokafka import errors
from aiokafka.errors import KafkaError
from faust.app.base import BootStrategy
from faust.auth import OAuthCredentials
from mode import ServiceT

from halfcent.client import creation, topics
from halfcent.disk.directory import StateDirectory
from halfcent.errors import HalfcentError, UnreachableError
from halfcent.follower import Follower
from halfcent.settings.model import Settings
from halfcent.settings.security import connection_options
from halfcent.web.routes import Routes
from halfcent.web.server import DEFAULT_PORT, WebServer
from halfcent.wire.pace import Pace
from halfcent.wire.refusals import refusal_in
from halfcent.worker import beginning, guards
from halfcent.worker.changelogs import Tables
from halfcent.worker.guards import TopicWatch
from halfcent.worker.output_format import OutputFormat
from halfcent.worker.overrides import (
    FAUST_LOG,
    BatchSchema,
    GroupConsumer,
    PassiveTableManager,
    Transport,
)
from halfcent.worker.services import TURNS_AT_ONCE, Batch, RulePathWatch, Services, Sweeper
from halfcent.worker.tasks import Tasks

log = logging.getLogger(__name__)

_TOPIC_CHECK_SECONDS = 5
_STALL_SECONDS_MAX = 60
_WARNING_SECONDS = 600
_GROUP_REFUSALS = (
    errors.GroupAuthorizationFailedError,
    errors.InvalidSessionTimeoutError,
    errors.InconsistentGroupProtocolError,
)


async def settle(batches: AsyncIterable[Batch]) -> None:
    """Round each batch of transactions into its partition's next commit."""
    async for batch in batches:
        if batch.settle is None or batch.done.done():
            continue  # its task began again while it was queued
        try:
            batch.settle()
        except Exception as error:
            # Faust would restart the agent and go on. The task must end instead, because half a
            # batch is in its state.
            batch.done.set_exception(error)
        else:
            batch.done.set_result(None)


class _Boot(BootStrategy):
    enable_kafka_producer = False

    def web_server(self) -> Iterable[ServiceT]:
        return []  # Faust's server has debug and table routes


class WorkerApp(faust.App):
    BootStrategy = _Boot
    logger = FAUST_LOG

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.app_id, **_faust_options(settings))
        self.settings = settings
        self._follower = Follower(settings)
        self.web_server_thread = WebServer(Routes(settings, self, self._follower).application())
        self._topology: topics.Topology | None = None
        self._watch: TopicWatch | None = None
        self.failure: Exception | None = None
        self._state = Tables(self, settings)
        self._owned: Tasks | None = None
        self._starting = "starting"
        self._ticked_at: float | None = None
        sources = self.topic(
            settings.topics.input, settings.topics.forward, schema=BatchSchema(), acks=False
        )
        self.agent(sources, name="settle")(cast(Any, settle))

    @property
    def problem(self) -> str | None:
        if self._watch and self._watch.problem:
            return self._watch.problem
        return self._owned.problem if self._owned else self._starting

    @property
    def owned_partitions(self) -> list[int]:
        return self._owned.partitions if self._owned else []

    @property
    def warnings(self) -> dict[str, str]:
        return self._topology.warnings.copy() if self._topology else {}

    @property
    def is_stalled(self) -> bool:
        return bool(self._ticked_at and time.monotonic() - self._ticked_at > _STALL_SECONDS_MAX)

    async def on_first_start(self) -> None:
        """Faust would make a directory of its own here."""
        state_dir = self.settings.state_dir
        directory = StateDirectory(state_dir, self.settings.app_id) if state_dir else None
        if self.conf.web_enabled:
            # `faust worker --web-port` arrives through Faust's own settings.
            is_default = self.conf.web_port == DEFAULT_PORT and not self.settings.web_port
            self.web_server_thread.listen(
                self.conf.web_bind, None if is_default else self.conf.web_port
            )
            log.info("Dashboard: %s", self.web_server_thread.url)
        self.web_server_thread.start()
        self._topology = topology = await self._wait_for_kafka()
        self._watch = watch = TopicWatch(self.settings, topology)
        consumer = cast(GroupConsumer, self.consumer)
        pace = Pace(min(topology.bytes_max.values()))
        services = Services(
            self.settings,
            topology,
            watch,
            self._state,
            directory,
            self._follower,
            pace,
            asyncio.Semaphore(TURNS_AT_ONCE),
            OutputFormat(self.settings),
            RulePathWatch(self.settings.rules),
            Sweeper(),
            consumer.hand_to_agent,
        )
        consumer.forward_topic = self.settings.topics.forward
        self._owned = consumer.tasks = Tasks(services, self._fail)
        self.add_future(self._follow(topology.homes(self.settings)))
        self.add_future(self._watch_topics(watch))

    async def on_started(self) -> None:
        self.add_future(self._poll_group())
        self.add_future(self._log_readiness())
        await super().on_started()

    async def on_stop(self) -> None:
        if self._owned:
            await self._owned.close()
        await super().on_stop()
        self.web_server_thread.stop()

    def _new_transport(self) -> Transport:
        return Transport(self.conf.broker_consumer, self)

    def _fail(self, error: Exception) -> None:
        if self.failure is None:
            self.failure = error
            self._crashing = asyncio.ensure_future(self.crash(error))

    async def _wait_for_kafka(self) -> topics.Topology:
        while True:
            try:
                return await self._prepare()
            except (UnreachableError, KafkaError, OSError) as error:
                if refusal := refusal_in(error):
                    raise HalfcentError(refusal) from error
                if self._starting == "starting":
                    log.warning("Waiting: %s", error)
                self._starting = f"waiting for Kafka at {self.settings.broker}"
                if self.should_stop:
                    raise asyncio.CancelledError from None
                await asyncio.sleep(1)

    async def _prepare(self) -> topics.Topology:
        is_new = await beginning.check_beginning(self.settings)
        topology = await asyncio.to_thread(creation.prepare, self.settings)
        guards.check_terms_fit(self.settings, topology.bytes_max[self.settings.topics.drift])
        if is_new and self.settings.start_from:
            await beginning.record_beginning(self.settings, topology)
        return topology

    async def _follow(self, partitions: int) -> None:
        try:
            await self.web_server_thread.run_beside(self._follower.run(partitions))
        except Exception as error:
            self._fail(error)

    async def _watch_topics(self, watch: TopicWatch) -> None:
        due: dict[str, float] = {}
        while not self.should_stop:
            for warning in self.warnings.values():
                if time.monotonic() >= due.get(warning, 0):
                    due[warning] = time.monotonic() + _WARNING_SECONDS
                    log.warning("COMPACTED TOPIC: %s", warning)
            await self.sleep(_TOPIC_CHECK_SECONDS)
            try:
                await watch.check()
            except UnreachableError:
                pass  # the tasks report an outage
            except HalfcentError as error:
                self._fail(error)

    async def _poll_group(self) -> None:
        while not self.should_stop:
            try:
                await cast(GroupConsumer, self.consumer).poll()
            except _GROUP_REFUSALS as error:
                self._fail(HalfcentError(refusal_in(error)))
            except KafkaError as error:
                log.warning("The consumer group reported %r", error)
            await self.sleep(1)

    async def _log_readiness(self) -> None:
        was_ready = False
        while not self.should_stop:
            self._ticked_at = time.monotonic()
            problem = self.problem
            if was_ready and problem:
                log.warning("Not ready: %s", problem)
            elif not was_ready and not problem:
                log.info("Ready: settling %s at %s", self.settings.topic, self.settings.broker)
            was_ready = not problem
            await self.sleep(1 if was_ready else 0.1)


def _faust_options(settings: Settings) -> dict[str, Any]:
    session_seconds = settings.session_timeout_seconds
    return {
        "broker": [f"kafka://{address}" for address in settings.brokers],
        "broker_client_id": settings.app_id,
        "broker_credentials": _credentials(settings),
        "broker_heartbeat_interval": min(1.0, session_seconds / 4),
        "broker_session_timeout": session_seconds,
        "broker_rebalance_timeout": max(session_seconds, 15),
        "broker_request_timeout": max(session_seconds, 15) + 5,
        "broker_commit_interval": 3600.0,  # Faust has nothing to commit
        "store": "memory://",
        "table_standby_replicas": 0,
        "topic_allow_declare": False,
        "topic_disable_leader": True,
        "stream_wait_empty": False,
        "web_bind": settings.web_host,
        "web_port": settings.web_port or DEFAULT_PORT,
        "TableManager": PassiveTableManager,
    }


def _credentials(settings: Settings) -> Any:
    options = connection_options(settings)
    context = options.get("ssl_context")
    if settings.uses_oauth:
        provider = options["sasl_oauth_token_provider"]
        return OAuthCredentials(oauth_cb=provider, ssl_context=context)
    if settings.sasl_username is not None:
        return faust.SASLCredentials(
            username=settings.sasl_username,
            password=settings.sasl_password,
            mechanism=settings.sasl_mechanism,
            ssl_context=context,
        )
    return context and faust.SSLCredentials(context)
