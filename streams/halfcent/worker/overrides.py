"""Every place where halfcent changes Faust's internals. docs/architecture.md says why.

Faust keeps the consumer group, the assignment, the agent and the tables. It fetches and commits
nothing: the tasks do, so that state, outputs and offsets move in one transaction.
"""

import logging
from typing import Any, cast

from faust.serializers.schemas import Schema
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from halfcent.worker.services import Batch
from halfcent.worker.tasks import Tasks

# A Faust service logs under its own module's name unless it is given a logger.
FAUST_LOG = logging.getLogger("faust")


class BatchSchema(Schema[Any, Any]):
    """Hands the agent a Batch as it is."""

    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


class PassiveTableManager(TableManager):
    """Subscribes to the changelogs, so that they are assigned with their sources, and no more."""

    logger = FAUST_LOG

    async def on_start(self) -> None:
        await self._update_channels()

    def on_partitions_revoked(self, revoked: set[TP]) -> None:
        pass

    async def on_rebalance(self, *_: Any, **__: Any) -> None:
        pass

    async def wait_until_recovery_completed(self) -> bool:
        return False


class _PausingListener(driver.ConsumerRebalanceListener):
    async def on_partitions_assigned(self, assigned: Any) -> None:
        # Left alone, the group's consumer would fetch a second copy of everything.
        self._thread._ensure_consumer().pause(*assigned)
        await super().on_partitions_assigned(assigned)


class GroupConsumer(driver.Consumer):
    logger = FAUST_LOG
    RebalanceListener = _PausingListener
    tasks: Tasks
    forward_topic: str
    """Its partitions are the tasks. The input's are assigned apart from them once it grows."""

    async def hand_to_agent(self, batch: Batch) -> None:
        topic, partition = batch.place
        offset = batch.next_offset - 1
        value = cast(bytes, batch)
        message = Message(topic, partition, offset, 0.0, 0, None, None, value, None, 0, 0)
        message.generation_id = self.app.consumer_generation_id  # or the stream drops it
        await self.callback(message)

    async def poll(self) -> None:
        """Stay in the group, and raise its errors. aiokafka leaves if it is never polled."""
        await self._thread.call_thread(self._thread._ensure_consumer().getmany)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        # Faust empties the agent's queue next, so the tasks finish their batches first.
        await self.tasks.pause()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        await super().on_partitions_assigned(assigned, generation_id)
        self.app.flow_control.resume()
        self.resume_flow()
        self.app.on_rebalance_end()
        await self.tasks.assign(
            {tp.partition for tp in assigned if tp.topic == self.forward_topic}, generation_id
        )

    async def verify_all_partitions_active(self) -> None:
        """Faust would warn that partitions which it does not fetch are not being fetched."""


class Transport(driver.Transport):
    Consumer = GroupConsumer
