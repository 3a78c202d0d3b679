"""Sending dead letters back to the input."""
