"""The noise-free optimum under all constraints, for a vehicle that knows the future ahead of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.solvers.convex import finite_beta
from agents.solvers.tracks import NO_TRACK, POSITION, SPEED, Ahead, Drive, drive, foresee, sample
from agents.solvers.trip_program import CLEARANCE, Passage, TripPrograms
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.errors import InputError
from merge_env.policy.plan import optimal_plan
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.roads import require_road
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE
from merge_env.sim.records import Records, Trip, dtype_of
from merge_env.sim.world import compile_world

_TIME_GRID = 0.005  # s between the crossing times that the closed form compares
_SETTLED = 0.03  # s; a smaller change of the trip's duration ends the iteration
_ROUNDS = 30
_UNFILTERED = FilterSettings(mode=None)


class Optimiser:
    """Finds one vehicle's optimal trip without noise, given the futures of the vehicles ahead.

    It tries three problems, each with more constraints than the last: none, the merge gap alone,
    and all. The first solution that breaks no constraint is optimal. Only the last needs a solver.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._params = scenario, compile_world(scenario).params
        self._beta = finite_beta(scenario)
        self._programs = TripPrograms(scenario, self._beta)

    def best_drive(self, vehicle: np.void, ahead: Ahead) -> Drive:
        """The optimum of a vehicle at the entry; if every trip breaks a gap, the least it can."""
        s, speed = self._scenario, float(vehicle["v"])
        plan = optimal_plan(speed, s.trip_length, max(s.beta, self._beta), s.u_max)
        deadline = self._deadline(speed, ahead)
        if plan.duration <= deadline:
            controls = np.diff(plan.speed(self._step_times(plan.duration))) / s.dt
            if (free := drive(self._params, vehicle, ahead, controls)).violation == 0:
                return free
        controls, end = self._yield_at_the_end(speed, ahead, plan.duration, deadline)
        yielding = drive(self._params, vehicle, ahead, np.clip(controls, s.u_min, s.u_max))
        in_bounds = np.array_equal(controls, yielding.controls)
        speeds = yielding.track[: yielding.trip["steps"], SPEED]
        if in_bounds and yielding.violation == 0 and speeds.min() > s.v_min:
            return yielding
        return self._iterate(vehicle, ahead, deadline, yielding, end)

    def _deadline(self, speed: float, ahead: Ahead) -> float:
        """The last moment before the trip times out; infinite if it plainly cannot be met."""
        s = self._scenario
        deadline = s.max_time - min(_SETTLED, s.max_time / 2)
        quickest = optimal_plan(speed, s.trip_length, math.inf, s.u_max).duration
        too_far = deadline < max(quickest, s.trip_length / s.v_max)
        return math.inf if too_far or self._room_at_the_end(ahead, deadline) < 0 else deadline

    def _room_at_the_end(self, ahead: Ahead, time: Any) -> Any:
        """What the gap to the predecessor leaves for φ·v, if the trip ends at that time."""
        s = self._scenario
        return sample(ahead.predecessor, time / s.dt) - s.trip_length - s.min_gap - CLEARANCE

    def _step_times(self, duration: float) -> NDArray[np.float64]:
        dt = self._scenario.dt
        return np.arange(math.ceil(duration / dt) + 1, dtype=np.float64) * dt

    def _yield_at_the_end(
        self, speed: float, ahead: Ahead, free_duration: float, deadline: float
    ) -> tuple[NDArray[np.float64], Passage]:
        """The optimum if the gap to the predecessor counted at the trip's end alone.

        For a duration T and a final speed w the least energy takes a control linear in time, and
        the gap is an upper bound on w.
        """
        s = self._scenario
        latest = max(len(ahead.predecessor) * s.dt, free_duration) + s.dt
        latest = min(latest, deadline)
        time = np.append(np.arange(free_duration, latest, _TIME_GRID), latest)
        room = self._room_at_the_end(ahead, time)
        extra = (s.trip_length - speed * time) / time  # the mean speed less the entry speed
        final = np.minimum(speed + 1.5 * extra, room / max(s.reaction_time, 1e-9))
        gain = np.maximum(final, 0) - speed
        cost = self._beta * time + (6 * extra * (extra - gain) + 2 * gain**2) / time
        best = np.argmin(np.where(room >= 0, cost, math.inf))
        duration, extra, gain = time[best], extra[best], gain[best]
        first, last = (6 * extra - 2 * gain) / duration, (4 * gain - 6 * extra) / duration
        middles = self._step_times(duration)[1:] - s.dt / 2
        controls = first + (last - first) * middles / duration
        return controls, Passage(duration, min(speed + gain, s.v_max), last)

    def _iterate(
        self, vehicle: np.void, ahead: Ahead, deadline: float, start: Drive, end: Passage
    ) -> Drive:
        """Sequential convex programming, judged by the env's own score."""
        s, tried = self._scenario, []
        merge = self._passage(start, s.length) if s.exit_length > 0 else end
        # The linearised problem lacks about this much of the cost's curvature in T.
        damping, shift = 2 * self._beta / end.time, 0.0
        for _ in range(_ROUNDS):
            controls = self._programs.solve(vehicle["v"], ahead, deadline, merge, end, damping)
            if controls is None:
                break
            tried.append(latest := drive(self._params, vehicle, ahead, controls))
            last_end, last_shift = end, shift
            merge, end = self._passage(latest, s.length), self._passage(latest, s.trip_length)
            shift = end.time - last_end.time
            if latest.violation == 0 and abs(shift) < _SETTLED:
                return latest
            if shift * last_shift < -(last_shift**2) / 2:  # it swings to and fro
                damping = 4 * damping + 0.1
        return min(tried, key=lambda one: (one.violation, one.trip["objective"]), default=start)

    def _passage(self, candidate: Drive, point: float) -> Passage:
        x = candidate.track[:, POSITION]
        step = float(np.interp(point, x, np.arange(len(x))))
        control = candidate.control(int(step))
        return Passage(step * self._scenario.dt, sample(candidate.track, step, SPEED), control)


class ConstrainedOptimum:
    """A yardstick for `merge_env.evaluate`. It is no policy, so it cannot step an env."""

    def __init__(self, scenario: ScenarioLike = None) -> None:
        _check_model(make_scenario(scenario))

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """Its vehicles feel neither noise nor a filter. The traffic round an ego keeps both."""
        _check_model(scenario)
        quiet = make_scenario(scenario, position_noise=0, accel_noise=0)
        optimiser = Optimiser(quiet)
        if size is None:
            return _drive_egos(optimiser, scenario, seeds)
        fleets = (Fleet(quiet, _UNFILTERED, [seed], size) for seed in seeds)
        return np.concatenate([_drive_fleet(optimiser, quiet, fleet) for fleet in fleets])


def _check_model(scenario: Scenario) -> None:
    if scenario.imperfect:
        raise InputError(
            "constrained_oc knows every state and acts at once, so it takes no measurement errors, "
            "delays or lag. Run it on the same scenario without them."
        )
    require_road(scenario, "queue", "constrained_oc", "the on-ramp's yardstick is clairvoyant")
    for field, needed in (("dynamics", "linear"), ("objective", "energy")):
        if (given := getattr(scenario, field)) != needed:
            raise InputError(f"constrained_oc needs {field}={needed!r}, got {given!r}.")


def _drive_egos(optimiser: Optimiser, scenario: Scenario, seeds: Sequence[int]) -> Records:
    episodes = Episodes(scenario, _UNFILTERED, len(seeds))
    episodes.seed(seeds)
    episodes.reset()
    params = compile_world(scenario).params
    starts = zip(episodes.roads[:, EPISODE], episodes.vehicles[:, EPISODE], strict=True)
    trips = [optimiser.best_drive(*foresee(params, road, queue)).trip for road, queue in starts]
    return np.array(trips, dtype_of(Trip))[:, None]


def _drive_fleet(optimiser: Optimiser, scenario: Scenario, fleet: Fleet) -> Records:
    """Plan each vehicle as it enters. The fleet admits, moves and scores them as for any policy."""
    drives: dict[int, Drive] = {}
    while len(fleet.observe()[0]):
        queue = fleet.traffic(0)
        ids, ages = queue["id"].tolist(), queue["age"].tolist()
        drives = {id_: drives[id_] for id_ in ids if id_ in drives}
        for i in range(len(drives), len(queue)):
            tracks = (
                drives[ids[i - offset]].track[ages[i - offset] :] if 0 < offset <= i else NO_TRACK
                for offset in (queue["place"]["leader_offset"][i], 1)
            )
            drives[ids[i]] = optimiser.best_drive(queue[i], Ahead(*tracks))
        u = np.array([drives[ids[i]].control(ages[i]) for i in np.flatnonzero(queue["driven"])])
        fleet.step(scenario.action(u))
    return fleet.trips
