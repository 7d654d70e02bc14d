"""What a spatial open-population fit gives, and what it doubts."""
