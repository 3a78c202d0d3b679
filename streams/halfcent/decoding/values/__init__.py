"""Reading one value: an amount, a name, a flag or a time."""
