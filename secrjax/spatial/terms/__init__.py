"""The terms whose sum is the spatial log likelihood, whichever engine gives their integrals."""
