"""What was observed, validated and immutable."""
