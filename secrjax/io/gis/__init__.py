"""Coordinates, polygons, rasters and masks."""
