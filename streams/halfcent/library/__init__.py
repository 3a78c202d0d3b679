"""Settling with no Kafka: `halfcent.settle`, `halfcent.Processor` and quotes."""
