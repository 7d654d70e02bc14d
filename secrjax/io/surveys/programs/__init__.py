"""The data of other programs, turned into tables of captures and detectors."""
