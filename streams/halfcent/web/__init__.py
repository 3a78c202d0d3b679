"""The dashboard, its API, metrics and health routes."""
