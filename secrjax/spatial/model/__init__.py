"""What the spatial model is: designs, detection functions, detectors and distances."""
