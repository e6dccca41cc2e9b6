"""Formulas in x, y and z, as users write them in problem files and on the command line."""

from banachvi.io.formula.parser import parse_formula

__all__ = ["parse_formula"]
