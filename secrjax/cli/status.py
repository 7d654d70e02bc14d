"""The exit statuses of the command."""

MODEL_FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
