"""Working each event out again, in integer arithmetic that the worker does not share."""
