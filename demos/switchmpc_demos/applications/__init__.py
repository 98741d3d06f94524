"""Two plants in physical units."""
