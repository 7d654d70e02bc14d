"""Distances that are not straight lines: least cost, along lines, or from a matrix."""
