"""Who waits upstream of a fleet's road."""

import math

from merge_env.sim.calls.fleet import Streams
from merge_env.sim.compiler import entry_point
from merge_env.sim.records import MAIN, RAMP
from merge_env.sim.roads.arrivals import load_arrival


@entry_point
def find_next_arrivals(streams: Streams, e: int) -> None:
    """Make each entry of road e hold the next arrival of its own lane, even if that is not due."""
    road = streams.roads[e]
    for lane, head in ((MAIN, road.main), (RAMP, road.ramp)):
        while head.lane != lane and head.time < math.inf:
            load_arrival(head, head.number + 1, road, streams.replay, streams.params[0])
