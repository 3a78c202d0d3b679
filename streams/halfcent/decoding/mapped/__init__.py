"""The general reader, which follows the paths under [input] through a record of any shape."""
