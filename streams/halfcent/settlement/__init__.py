"""From transactions to settled events and state changes, with no I/O and no clock."""
