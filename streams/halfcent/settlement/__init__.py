"""A batch's way through: route, drop repeats, round, compare, encode. No I/O and no clock."""
