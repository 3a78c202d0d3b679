"""Finding why an event that can be read might still settle at a wrong amount."""
