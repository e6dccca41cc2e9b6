"""Variational inequalities in function spaces."""
