"""Ranking, averaging and testing several models of one data set."""
