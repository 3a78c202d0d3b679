"""Checking a cluster and a configuration, and changing nothing."""
