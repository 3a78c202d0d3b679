"""An amount as a file writes it: its separators, symbol, debit or credit mark, and unit."""
