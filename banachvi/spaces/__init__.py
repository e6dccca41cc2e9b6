"""Spaces: pairing, norm, duality map and its inverse, Bregman distance."""
