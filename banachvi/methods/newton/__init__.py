"""The methods `newton` and `kkt-newton`, and the machinery that they share."""

from banachvi.methods.newton.kkt_newton import KKTNewton
from banachvi.methods.newton.ladder import Newton

__all__ = ["KKTNewton", "Newton"]
