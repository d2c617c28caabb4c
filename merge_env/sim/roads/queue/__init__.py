"""The paper's road: two lanes meet at a point, which vehicles cross in the order of entry."""

from merge_env.sim.roads.queue import gaps, traffic
from merge_env.sim.roads.queue.layout import lay_out

__all__ = ["gaps", "lay_out", "traffic"]
