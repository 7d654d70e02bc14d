"""Open populations with locations: density, survival, recruitment and movement over sessions."""
