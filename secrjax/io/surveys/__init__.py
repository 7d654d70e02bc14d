"""Tables to captures and detectors."""
