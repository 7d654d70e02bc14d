"""What a spatial fit gives."""
