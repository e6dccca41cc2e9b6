"""Operators T from a space to its dual."""
