"""Questions to a solved problem, for any family."""
