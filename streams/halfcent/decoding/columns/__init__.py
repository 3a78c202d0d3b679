"""Reading the plain payments of a batch by the column."""
