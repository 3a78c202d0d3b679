"""Exact decimal arithmetic, rounding modes and currency facts."""
