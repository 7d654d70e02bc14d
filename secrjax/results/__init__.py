"""The `Fit` that users hold, and its saved form."""
