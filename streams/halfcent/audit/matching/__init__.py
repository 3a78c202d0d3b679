"""Checking that each input has exactly one outcome: an event, a dead letter or a duplicate."""
