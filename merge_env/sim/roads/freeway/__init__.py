"""The freeway: an acceleration lane beside one to four main lanes, with human drivers.

A policy asks for its lane changes as `chosen/` says. The older on-ramp is this road without that.
"""

from merge_env.sim.roads.freeway import compact, entry, gaps, traffic
from merge_env.sim.roads.freeway.chosen import coordinator, requests
from merge_env.sim.roads.freeway.layout import lay_out

__all__ = ["compact", "coordinator", "entry", "gaps", "lay_out", "requests", "traffic"]
