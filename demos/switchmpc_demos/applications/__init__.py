"""Plants in physical units."""
