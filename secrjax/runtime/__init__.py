"""Compile, place and share out work. Nothing here knows any statistics."""
