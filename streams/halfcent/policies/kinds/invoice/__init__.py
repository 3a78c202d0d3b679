"""Invoices: an event's amount is worked out from its lines."""
