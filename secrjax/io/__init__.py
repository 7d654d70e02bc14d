"""Files to data, and back.

Each folder imports only those before it: `tables`, `gis`, `surveys`, `histories`.
"""
