"""From a problem to its maximum and the information there."""
