"""Nash games: finite, on a mesh, and differential."""
