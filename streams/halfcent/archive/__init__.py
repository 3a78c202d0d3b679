"""Settled events and dead letters in SQL, where they outlast Kafka's retention."""
