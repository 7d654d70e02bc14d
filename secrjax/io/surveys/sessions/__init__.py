"""Captures and detectors put together into sessions and occasions."""
