"""Multigrid for elliptic matrices, and the active-set method for obstacle problems on top of it."""
