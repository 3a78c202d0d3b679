"""Kafka's quotas by client id. halfcent's is its app id, so a quota touches no other app."""

from kafka.protocol.admin.client_quotas import (
    AlterClientQuotasRequest,
    DescribeClientQuotasRequest,
)

from tests.support.waiting import wait_until

THROTTLED = "Kafka throttles client"


def set_quotas(admin, client_id, **rates):
    """A rate of None lifts that quota. kafka-python has the request, and no method for it."""
    entry = AlterClientQuotasRequest.EntryData
    entity = entry.EntityData(entity_type="client-id", entity_name=client_id)
    changes = [
        entry.OpData(key=name, value=float(rate or 0), remove=rate is None)
        for name, rate in rates.items()
    ]
    request = AlterClientQuotasRequest(
        entries=[entry(entity=[entity], ops=changes)], validate_only=False
    )
    (answer,) = _ask(admin, request).entries
    assert answer.error_code == 0, answer


def wait_for_quotas(admin, client_id, **rates):
    """The controller answers a change before a broker has heard of it."""
    component = DescribeClientQuotasRequest.ComponentData(
        entity_type="client-id", match_type=0, match=client_id
    )
    request = DescribeClientQuotasRequest(components=[component], strict=True)

    def are_known():
        found = {v.key: v.value for entry in _ask(admin, request).entries for v in entry.values}
        return all(found.get(name) == rate for name, rate in rates.items())

    wait_until(are_known, f"the quotas of {client_id} to reach the broker")


def _ask(admin, request):
    async def send():
        return await admin._manager.send(request)

    return admin._manager.run(send)
