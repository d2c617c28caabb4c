"""The optimal plan of one vehicle on a free road."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from merge_env.errors import InputError, check_number
from merge_env.sim.records import Plan, allocate
from merge_env.sim.vehicle.plan import PlanValues, energy_of, sample_plan, solve_plans


class OptimalPlan:
    """The result of `optimal_plan`. Times count from entry, and may be numbers or arrays.

    Past `duration` the plan holds its final speed.
    """

    def __init__(self, entry_speed: float, length: float, beta: float, u_max: float) -> None:
        self._plans = allocate(Plan, 1)
        solve_plans(self._plans, np.array([entry_speed]), np.array([length]), beta, u_max)
        _, _, arc_time, duration = self._plans.item()
        self.duration: float = duration
        self.arc_time: float = arc_time  # spent at u_max, from the entry on
        self.energy: float = energy_of(PlanValues(*self._plans.item()))
        self.final_speed: float = self.speed(duration)

    def position(self, t: ArrayLike) -> Any:
        return self._sample(t)[0]

    def speed(self, t: ArrayLike) -> Any:
        return self._sample(t)[1]

    def control(self, t: ArrayLike) -> Any:
        return self._sample(t)[2]

    def _sample(self, t: ArrayLike) -> Any:
        times = np.array(t, dtype=np.float64, order="C")
        if not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError("A plan's times count from entry: they must be finite and at least 0.")
        samples = np.empty((3, times.size))
        sample_plan(self._plans, times.reshape(-1), *samples)
        samples = samples.reshape(3, *times.shape)
        return samples if times.ndim else samples.tolist()

    def __repr__(self) -> str:
        return f"<OptimalPlan: {self.duration:.2f} s, energy {self.energy:.3f}>"


def optimal_plan(
    entry_speed: float, length: float, beta: float, u_max: float | None = None
) -> OptimalPlan:
    """Minimise β·T + ∫u²/2 over `length` metres, with the final time and speed free.

    With `u_max`, a plan that would start above it starts on an arc at u_max; `beta` may then be
    infinite, for minimum time. `Scenario.beta` gives β for a scenario's α.
    """
    entry_speed = check_number("entry_speed", entry_speed, 0, 1e6)
    length = check_number("length", length, 1e-6, 1e9)
    if beta != math.inf:
        beta = check_number("beta", beta, 0, 1e30)
    elif u_max is None:
        raise InputError("beta is infinite: a minimum-time plan needs u_max.")
    if beta == 0 and entry_speed == 0:
        raise InputError("With beta = 0 and entry_speed = 0 the best plan never arrives.")
    limit = math.inf if u_max is None else check_number("u_max", u_max, 1e-6)
    return OptimalPlan(entry_speed, length, float(beta), limit)
