"""Sizes far above any real study, past which a request is taken for a slip and refused."""

MOST_CELLS = 50_000_000
MOST_OCCASIONS = 10_000
