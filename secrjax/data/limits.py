"""Sizes far above any real study, past which a request is taken for a slip and refused."""

MOST_CELLS = 50_000_000
MOST_OCCASIONS = 10_000
MOST_FILE_BYTES = 2_000_000_000
MOST_DETECTOR_OCCASIONS = 200_000_000
MOST_HISTORY_ENTRIES = 500_000_000
MOST_COUNT = 1_000_000
