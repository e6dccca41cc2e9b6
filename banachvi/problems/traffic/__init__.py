"""Traffic equilibrium on a road network."""

from banachvi.problems.traffic.costs import BPR
from banachvi.problems.traffic.equilibrium import TrafficEquilibrium, TrafficResult

__all__ = ["BPR", "TrafficEquilibrium", "TrafficResult"]
