"""Arithmetic on the device: movement, the forward recursion, and the programs made of them."""
