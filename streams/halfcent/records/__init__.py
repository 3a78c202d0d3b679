"""Records and transactions: their shapes, their homes, and why one is rejected."""
