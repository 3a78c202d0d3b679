"""Charges that are remembered, and refunds that never pass them."""
