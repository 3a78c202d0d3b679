"""Ids, carries and charges on disk, as a cache of their changelogs and never the truth."""
