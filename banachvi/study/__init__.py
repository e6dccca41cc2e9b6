"""Runs of named problems, comparisons, refinement studies, figures and reports."""
