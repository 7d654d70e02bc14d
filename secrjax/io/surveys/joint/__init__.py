"""Sightings of animals that were not identified, and the fixes of collars, joined to the captures."""
