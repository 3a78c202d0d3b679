"""The typed reader, for records in the standard shape or one that only renames its fields."""
