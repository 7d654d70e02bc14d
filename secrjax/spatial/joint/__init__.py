"""Captures joined by other evidence: the sightings of mark-resight, and the fixes of collars."""
