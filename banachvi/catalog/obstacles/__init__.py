"""The obstacle problems of the catalogue."""
