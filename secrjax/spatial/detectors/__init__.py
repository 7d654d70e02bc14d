"""Detectors beyond plain points of one type: searches, microphones, capped ones, and several together."""
