"""Records in the forms that Kafka Connect's JSON converter and Debezium write."""

OLD_KEY = ("__debezium.oldkey", b'{"id":1}')


def decimal(scale):
    return {"type": "bytes", "parameters": {"scale": str(scale)}}


def struct(**types):
    return {"type": "struct", "fields": [{"field": name} | kind for name, kind in types.items()]}


def debezium(row, op="c"):
    return {"before": None, "after": row, "op": op}


def enveloped(payload, **types):
    """The types are those of the row's columns."""
    schema = struct(after=struct(**types)) if "after" in payload else struct(**types)
    return {"schema": schema, "payload": payload}


def cloudevent(row, op, **types):
    return {
        "id": "name:shop;lsn:2400;txId:7",
        "source": "/debezium/postgresql/shop",
        "specversion": "1.0",
        "iodebeziumop": op,
        "data": enveloped({"before": None, "after": row}, **types),
    }


def paths_under(row, names=("id", "account", "amount", "currency")):
    return "[input]\n" + "".join(f'{name} = "{row}.{name}"\n' for name in names)
