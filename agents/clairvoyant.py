"""The on-ramp's yardstick: it tries controls in copies of the episode, and drives the best.

A copy has the same drivers, arrivals and noise, so the search knows all that will happen. A
candidate is a smooth control for the first seconds of the trip. After those `gap_seeker` takes
over, with a fading nudge. An evolution strategy improves the best few of many random candidates.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agents.gap_seeker import GapSeeker
from merge_env.batch.base import new_steps
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import FleetSize
from merge_env.errors import InputError, check_count
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.roads import require_automatic, require_road
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.ego import EPISODE
from merge_env.sim.records import DRIVING, Records, Trip, allocate
from merge_env.sim.roads.freeway.observation import OWN

_COPIES = 48  # candidates in a round
_PARENTS = 6
_RANDOM_SHARE = 0.3  # of the rounds
_HOLD = 0.6  # s for which a control is kept
_FADE = 6.0  # s, the nudge's time constant
_DURATIONS = np.geomspace(0.98, 4, 16)[:, None]  # of the time that the top speed would take

# u(t) = first + slope·t + bend·P₂(2t/duration − 1), where P₂ is Legendre's polynomial.
_CANDIDATE = np.dtype([(name, float) for name in ("duration", "first", "slope", "bend", "nudge")])


class Clairvoyant:
    """A yardstick for `merge_env.evaluate`. It is no policy, so it cannot step an env."""

    def __init__(self, scenario: ScenarioLike = None, rounds: int = 16) -> None:
        """Each of the `rounds` drives a trip with 48 candidates."""
        _check_road(make_scenario("onramp" if scenario is None else scenario))
        self._rounds = check_count("rounds", rounds, 1, 10_000)

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """It drives behind the guaranteed filter, whatever the settings."""
        _check_road(scenario)
        if size is not None:
            raise InputError(
                'clairvoyant needs control="ego": it searches over the controls of one vehicle.'
            )
        search = _Search(scenario)
        return np.array([search.best_trip(seed, self._rounds) for seed in seeds])[:, None]


def _check_road(scenario: Scenario) -> None:
    require_road(scenario, "onramp", "clairvoyant", "the queue's yardstick is constrained_oc")
    require_automatic(scenario, "clairvoyant")
    if scenario.driver_model is not None:
        raise InputError("clairvoyant cannot foresee a driver_model, which may differ in each try.")


class _Search:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._rule = scenario, GapSeeker(scenario)
        self._original = Episodes(scenario, FilterSettings(), 1)
        self._copies = Episodes(scenario, FilterSettings(), _COPIES)
        self._p = self._copies.world.params.view(np.recarray)[0]

    def best_trip(self, seed: int, rounds: int) -> Records:
        self._original.seed([seed])
        self._original.reset()
        traffic, ego = self._original.traffic(0)
        rng = np.random.default_rng(seed)
        parents, trips = np.zeros(0, _CANDIDATE), allocate(Trip, 0)
        for done in range(rounds):
            if done < _RANDOM_SHARE * rounds:
                candidates = _random(rng, traffic["v"][ego], self._scenario)
                if done == 0:
                    candidates[0] = 0  # gap_seeker alone
            else:
                candidates = _varied(rng, parents)
            tried = self._drive(candidates, trips["objective"])
            parents, trips = np.concatenate([parents, candidates]), np.concatenate([trips, tried])
            ended = np.flatnonzero(trips["outcome"] != DRIVING)
            best = ended[np.argsort(trips["objective"][ended], kind="stable")[:_PARENTS]]
            parents, trips = parents[best], trips[best]
        return trips[0]

    def _drive(self, candidates: Records, to_beat: NDArray[np.float64]) -> Records:
        """Their trips. One is left unfinished once it can hardly be among the best few."""
        s, copies, original = self._scenario, self._copies, self._original
        copies.roads[:], copies.ended[:] = original.roads, False
        traffic = original.traffic(0)[0]
        copies.vehicles[:, EPISODE, : len(traffic)] = traffic
        observations, steps = copies.new_observations(), new_steps(np.zeros(_COPIES))
        copies.observe(observations)
        trips, running = allocate(Trip, _COPIES), np.ones(_COPIES, bool)
        hold, t = s.steps(_HOLD), 0.0
        while running.any():
            steps.actions[:] = self._actions(candidates, t + hold * s.dt / 2, observations, running)
            for _ in range(hold):
                copies.step_into(steps, observations, restart=False, followers=False)
            t += hold * s.dt
            copies.trips(running, trips)
            known = np.concatenate([to_beat, trips["objective"][trips["outcome"] != DRIVING]])
            bar = np.sort(known)[_PARENTS - 1] if len(known) >= _PARENTS else math.inf
            running &= ~copies.ended & (trips["objective"] + self._rest(observations) < bar)
            copies.vacate(~running)
        return trips

    def _rest(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """About the least that the rest of each trip costs: its best duration on a free road."""
        p = self._p
        left = np.maximum(p.trip_length - observations[:, OWN.position] * p.length, 1.0)
        t = left / p.speed_scale * _DURATIONS
        energy = 1.5 * (left - observations[:, OWN.speed] * p.speed_scale * t) ** 2 / t**3
        return (p.time_cost * t + p.effort_weight * energy * (not p.fuel_objective)).min(axis=0)

    def _actions(
        self, c: Records, t: float, observations: NDArray[np.float32], running: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        phase = 2 * t / np.maximum(c["duration"], t) - 1
        u = c["first"] + c["slope"] * t + c["bend"] * (3 * phase**2 - 1) / 2
        actions = np.clip(self._scenario.action(u), -1, 1)
        ruled = running & (t >= c["duration"])
        nudge = c["nudge"][ruled] * np.exp((c["duration"][ruled] - t) / _FADE)
        actions[ruled] = np.clip(self._rule.act(observations[ruled]) + nudge, -1, 1)
        return actions


def _random(rng: np.random.Generator, v0: float, s: Scenario) -> Records:
    """Candidates that end somewhere on the acceleration lane."""
    top = min(s.v_max, 2 * s.entry_speed_range[1] + 10)
    x = s.length - s.acceleration_lane * rng.uniform(0.1, 1, _COPIES)
    mean_speed = top * rng.uniform(0.2, 0.9, _COPIES)
    v = np.clip(mean_speed + top * rng.normal(0.1, 0.15, _COPIES), 0, top)
    candidates = np.zeros(_COPIES, _CANDIDATE)
    candidates["duration"] = t = x / mean_speed
    _move_end(candidates, x - v0 * t, v - v0)
    return candidates


def _varied(rng: np.random.Generator, parents: Records) -> Records:
    """Children, mostly of the best parents, that differ from them by much or by little."""
    children = parents[(len(parents) * rng.random(_COPIES) ** 2).astype(int)]
    scale = np.exp(rng.uniform(-3, 0.5, _COPIES))
    duration, x, v, bend, nudge = scale * rng.normal(size=(5, _COPIES))
    _move_end(children, 25 * x, 4 * v)
    children["duration"] = np.maximum(children["duration"] + 3 * duration, 0)
    children["bend"] += 0.4 * bend
    children["nudge"] += 0.08 * nudge
    return children


def _move_end(candidates: Records, dx: NDArray[np.float64], dv: NDArray[np.float64]) -> None:
    """Change the linear part of each control, so that it ends that much farther and faster."""
    t = np.maximum(candidates["duration"], 4.0)
    candidates["first"] += 6 * dx / t**2 - 2 * dv / t
    candidates["slope"] += 6 * dv / t**2 - 12 * dx / t**3
