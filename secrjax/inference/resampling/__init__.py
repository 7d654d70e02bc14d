"""Refits to simulated or resampled data: the bootstrap and goodness of fit."""
