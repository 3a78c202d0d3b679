"""A record as its sender laid it out: envelopes, declared types and change events."""
