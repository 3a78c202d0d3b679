"""Finding what became of one transaction."""
