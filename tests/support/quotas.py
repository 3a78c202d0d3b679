"""Kafka's quotas by client id. halfcent's is its app id, so a quota touches no other app."""

from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest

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

    async def send():
        return await admin._manager.send(request)

    (answer,) = admin._manager.run(send).entries
    assert answer.error_code == 0, answer
