"""Formulas to design matrices; links."""
