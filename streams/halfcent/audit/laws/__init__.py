"""Laws that every settled event must keep, whatever recipe it was worked out by."""
