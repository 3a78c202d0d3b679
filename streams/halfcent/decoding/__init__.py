"""From a record's bytes to a checked transaction."""
