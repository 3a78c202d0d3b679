"""From rows of cells to transactions: the header, each row's sign, and the rows to leave out."""
