"""Arithmetic on the device: pieces of work of one fixed shape, and the passes over them."""
