"""Who the animals are, and the designs of their survival, recruitment and movement."""
