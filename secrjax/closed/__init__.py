"""Closed populations without locations."""
