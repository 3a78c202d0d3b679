"""Recomputing an app's results from its topics."""
