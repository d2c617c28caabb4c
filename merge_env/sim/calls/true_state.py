"""The true state of a batch of egos."""

from numpy.typing import NDArray

from merge_env.sim.calls.ego import EPISODE, Envs
from merge_env.sim.calls.states import store_vehicle
from merge_env.sim.compiler import entry_point
from merge_env.sim.records import Records


@entry_point
def read_ego_states(envs: Envs, chosen: NDArray, states: Records) -> None:
    """Write the states of the egos of the envs with the chosen indices, one after another."""
    p = envs.params[0]
    for row, e in enumerate(chosen):
        vehicles, i = envs.vehicles[e, EPISODE], envs.roads[e, EPISODE].ego_index
        store_vehicle(states[row], vehicles, i, p)
