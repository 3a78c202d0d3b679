"""The Faust app: its agent, its tables, and the commit that makes it exactly-once."""
