"""Reading an app's tables and topics into the audit's temporary database."""
