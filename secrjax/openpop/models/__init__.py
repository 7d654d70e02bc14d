"""One file for each open-population model."""
