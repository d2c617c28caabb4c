"""The on-ramp: an acceleration lane beside one to four main lanes, with human drivers.

The freeway is this road with the lane change of `chosen/`.
"""

from merge_env.sim.roads.freeway import entry, gaps, traffic
from merge_env.sim.roads.freeway.chosen import coordinator, requests
from merge_env.sim.roads.freeway.layout import lay_out

__all__ = ["coordinator", "entry", "gaps", "lay_out", "requests", "traffic"]
