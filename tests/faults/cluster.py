"""Local Kafka nodes that can be killed and brought back."""

import signal

from halfcent.local.broker import LocalKafka, free_port, new_cluster_id
from tests.support.java import LISTENER_PROTOCOLS, broker_classpath


class Cluster:
    def __init__(self, directory, size):
        numbers = range(1, size + 1)
        ports = {number: (free_port(), free_port()) for number in numbers}
        shared = LISTENER_PROTOCOLS | {
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{ports[n][1]}" for n in numbers),
            "default.replication.factor": size,
            "offsets.topic.replication.factor": size,
            "transaction.state.log.replication.factor": size,
            "min.insync.replicas": size // 2 + 1,
            "transaction.state.log.min.isr": size // 2 + 1,
            "log.cleaner.backoff.ms": 2000,
        }
        if size == 1:  # nothing is waiting to take over, so a dead node may return at once
            shared |= {"broker.session.timeout.ms": 3000, "broker.heartbeat.interval.ms": 500}
        cluster_id, self.nodes = new_cluster_id(), {}
        for number, (port, controller_port) in ports.items():
            listeners = f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}"
            own = shared | {"node.id": number, "listeners": listeners}
            folder = directory / f"node-{number}"
            self.nodes[number] = LocalKafka(broker_classpath(), folder, port, own, cluster_id)
        self.address = ",".join(node.address for node in self.nodes.values())

    def __enter__(self):
        for node in self.nodes.values():
            node.launch()
        for node in self.nodes.values():
            node.wait_until_started()
        return self

    def __exit__(self, *_):
        for node in self.nodes.values():
            node.stop(signal.SIGKILL)
