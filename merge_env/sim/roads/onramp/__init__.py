"""The on-ramp: an acceleration lane beside a main road, with human drivers and no queue."""

from merge_env.sim.roads.onramp import entry, gaps, traffic
from merge_env.sim.roads.onramp.layout import lay_out

__all__ = ["entry", "gaps", "lay_out", "traffic"]
