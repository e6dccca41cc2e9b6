"""Convex sets and their Bregman projections."""
