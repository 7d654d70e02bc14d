"""The polygons and transects of a search, and the finds on them."""
