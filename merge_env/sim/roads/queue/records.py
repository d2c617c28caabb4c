"""What the queue adds to the core's records."""

from merge_env.sim.records import Count, Record, dtype_of


class Queue(Record):
    """`Params.road`."""

    service_time: float  # about the least time between two crossings
    crawl_speed: float


class QueuePlace(Record):
    """`Vehicle.place`. The vehicles stand in queue order, so i's predecessor is i − 1."""

    crossing_time: float  # its turn at the merge point, on the road's clock
    leader_offset: Count  # places ahead in the queue; 0 without a leader


QUEUE = dtype_of(Queue)
