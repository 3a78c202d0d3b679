"""What a partition remembers, as rows of its tables."""
