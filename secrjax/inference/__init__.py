"""Fit and question any likelihood."""
