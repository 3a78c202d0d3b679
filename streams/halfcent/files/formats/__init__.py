"""One reader for each file format. They give cells or JSON values, and know nothing of money."""
