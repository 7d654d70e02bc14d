"""Estimators and tests that need no search."""
