"""Open populations without locations."""
