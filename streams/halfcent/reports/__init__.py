"""The reader's side: totals and history, put together from committed rows."""
