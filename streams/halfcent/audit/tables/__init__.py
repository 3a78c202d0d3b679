"""Checking the app's stored tables against the figures that the audit has worked out."""
