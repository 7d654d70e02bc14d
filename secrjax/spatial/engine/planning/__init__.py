"""Preparation on the host: what is computed where, what is approximated, and how far that can be out."""
