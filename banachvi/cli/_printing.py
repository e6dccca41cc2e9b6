"""Tables for the terminal."""

from __future__ import annotations

from banachvi.display import Pairs, aligned, flattened, shown

__all__ = ["flattened", "print_pairs", "shown"]


def print_pairs(pairs: Pairs, indent: str = "") -> None:
    """Two aligned columns."""
    for line in aligned(pairs, indent):
        print(line)
