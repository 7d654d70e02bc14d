"""The fast sums over the mask, for point detectors and straight lines."""
