"""The files of captures, and their rows."""
