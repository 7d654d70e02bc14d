"""The files of detectors."""
