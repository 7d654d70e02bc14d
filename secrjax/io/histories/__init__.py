"""Tables to capture histories without locations."""
