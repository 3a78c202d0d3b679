"""A topic's id is written `NAME:ID`, which tells it from a deleted topic of the same name."""


def topic_id_of(name: str, kafka_id: str) -> str:
    return f"{name}:{kafka_id}"


def topic_name(topic_id: str) -> str:
    return topic_id.partition(":")[0]
