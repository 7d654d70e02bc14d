"""Analysis files and commands."""
