"""A policy drives an ego's episode or a fleet's stream, to be watched or kept."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from agents.simple import Keyboard
from merge_env.backends.base import BUILTIN, DEFAULT, Simulator, SimulatorLike, find_simulator
from merge_env.batch.fleet import Fleet, fleet_size, with_followers
from merge_env.envs.scene import read_scene
from merge_env.envs.viewer import list_vehicles, take_snapshot
from merge_env.errors import InputError, check_count
from merge_env.evaluation import simulates_trips
from merge_env.evaluation.results import violated
from merge_env.policy.rollout import Egos, Moment, Scorer, roll_out
from merge_env.policy.setting import Setting
from merge_env.recording import Recording
from merge_env.recording.snapshot import FleetRecording, FleetSnapshot, Snapshot, Tally
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.descriptions import describe
from merge_env.scenario.roads import require_agents
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import DRIVING, MERGED, Records

_VEHICLES, _MOST_VEHICLES = 20, 1000
_FIRST = np.zeros(1, np.intp)


def drive(
    label: str,
    policy: Any,
    seed: int,
    scenario: ScenarioLike,
    simulator: SimulatorLike = DEFAULT,
    env: str | None = None,
    **options: Any,
) -> Recording:
    """The episode that `reset(seed=seed)` starts."""
    require_steps(label, policy)
    _, built, settings, hooks = Setting.of(policy, env, scenario, options)
    with find_simulator(simulator) as found:
        built, label = found.fit(built), placed_label(label, found)
        record = functools.partial(
            record_trip, policy, seed, built, settings, None, label, found, hooks
        )
        if not isinstance(policy, Keyboard):
            return record()[0]
        from merge_env.rendering import Renderer
        from merge_env.rendering.window import check_display

        check_display("The agent keyboard reads its keys from a window, so run it on a desktop.")
        with closing(Renderer(built, "human", label)) as window:
            return record(lambda now: window.draw(now) is None and not window.dismissed)[0]


def record_trip(
    policy: Any,
    seed: int,
    scenario: Scenario,
    settings: FilterSettings,
    scene: Mapping[str, Any] | None = None,
    label: str = "",
    simulator: Simulator | None = None,
    hooks: dict[str, Any] | None = None,
    watch: Callable[[Snapshot], bool] = lambda _: True,
) -> tuple[Recording, np.void]:
    """An episode as `RecordEpisodes` keeps it, and its `Trip`. `scene` is the reset's options.

    `watch` sees each snapshot before the policy acts, and says whether to go on.
    """
    episodes = (simulator or Simulator()).episodes(scenario, settings, 1, scenes=True)
    egos = Egos(episodes, [seed], read_scene(scene, scenario) if scene else None, followers=True)
    setting = Setting(None, scenario, settings, hooks or {})
    task = setting.task()
    task.observation_space([scenario])
    scorer, snapshots, observations, rewards = Scorer(egos, task, settings), [], [], []
    for moment in roll_out(egos, setting.driver(policy), [seed]):
        (vehicles, ego), decision, cost, action = episodes.traffic(0), None, 0.0, None
        decided = scorer.see(moment)
        if decided or moment.moved is None:
            seen = task.observe(episodes.select(_FIRST)) if task.observation else egos.observations
        if moment.moved is not None:
            decision = moment.decisions[0] if settings.filtered else None
            cost, action = float(moment.scores["cost"][0]), moment.actions[0]
            rewards.append(decided.scores["reward"][0] if decided else 0.0)
        ego_id, step = int(vehicles["id"][ego]), (decision, cost, action)
        snapshots.append(take_snapshot(scenario, vehicles, ego_id, settings.name, *step))
        observations.append(seen[0])
        if not watch(snapshots[-1]):
            break
    recording = Recording(
        scenario=scenario,
        seed=seed,
        label=label,
        snapshots=tuple(snapshots),
        observations=np.array(observations),
        rewards=np.array(rewards),
    )
    return recording, episodes.trips(np.ones(1, bool))[0]


def placed_label(label: str, simulator: SimulatorLike) -> str:
    """A frame and a recording have only their label to tell the simulator by."""
    title = find_simulator(simulator).title
    return f"{label} in {title}" if title else label


def require_steps(label: str, policy: Any) -> None:
    if simulates_trips(policy):
        raise InputError(f"{label} simulates whole trips by itself, so it cannot be rendered.")


class _Stepwise(Fleet):
    """A full log ends a step, so it does not hurry on while only humans drive."""

    log_rows = 1

    def goes_on(self) -> bool:
        return bool(self.traffic(0)["watched"].any()) or self.awaits_arrivals(0)


def drive_fleet(
    label: str,
    policy: Any,
    seed: int,
    scenario: ScenarioLike,
    vehicles: int | None,
    simulator: str = DEFAULT,
    as_measured: bool = False,
    env: str | None = None,
    **options: Any,
) -> FleetRecording:
    """The episode that `parallel_env(vehicles=vehicles).reset(seed=seed)` starts.

    as_measured: that of `evaluate` instead, in which other vehicles come before and after these.
    """
    require_steps(label, policy)
    _, built, settings, _ = setting = Setting.of(policy, env, scenario, options)
    built, label = find_simulator(simulator).fit(built), placed_label(label, simulator)
    if vehicles is None and not as_measured:
        vehicles = _VEHICLES if built.arrivals is None else min(_VEHICLES, len(built.arrivals))
    size = fleet_size(built, vehicles, warm_up=as_measured)
    vehicles = check_count("vehicles", size.measured, high=_MOST_VEHICLES)
    among_humans = not describe(built).keeps_order
    if as_measured and among_humans:
        size = with_followers(size)
    driver = setting._replace(scenario=built).driver(policy)
    with find_simulator(simulator) as found:
        if among_humans and found.name == BUILTIN:
            fleet: Any = _Stepwise(built, settings, [seed], size)
            moments = roll_out(fleet, driver, [seed], fleet.goes_on)
        else:
            require_agents(built, f"A film in {found.title}")
            fleet = found.fleet(built, settings, [seed], size)
            moments = roll_out(fleet, driver, [seed])
        snapshots = tuple(_snapshot(fleet, moment, built, vehicles) for moment in moments)
    about: dict[str, Any] = {"label": label, "seed": seed, "mode": settings.name}
    return FleetRecording(scenario=built, vehicles=vehicles, snapshots=snapshots, **about)


def _snapshot(fleet: Fleet, moment: Moment, scenario: Scenario, measured: int) -> FleetSnapshot:
    marked: dict[str, Any] = {}
    if moment.moved is not None:
        flags = {name: moment.decisions[name] for name in ("intervened", "refused")}
        flags["violating"] = moment.scores["cost"]
        marked = {
            name: frozenset(moment.moved["id"][on > 0].tolist()) for name, on in flags.items()
        }
    time = int(fleet.roads["step"][0]) * scenario.dt
    vehicles, tally = list_vehicles(fleet.traffic(0), scenario), _tally(fleet.trips[0, :measured])
    return FleetSnapshot(time=time, vehicles=vehicles, tally=tally, **marked)


def in_step(streams: Sequence[FleetRecording]) -> list[FleetRecording]:
    """A stream skips time in which nothing happens. Side by side, it waits for the others.

    The queue is empty meanwhile. SUMO also skips time in which only humans drive, so among humans
    the picture and its clock stand still.
    """
    times = sorted({snapshot.time for stream in streams for snapshot in stream.snapshots})
    waiting = []
    for stream in streams:
        snapshots: list[FleetSnapshot] = []
        for snapshot in stream.snapshots:
            while (time := times[len(snapshots)]) < snapshot.time:
                nobody = snapshot.vehicles[:0]
                empty = FleetSnapshot(time=time, vehicles=nobody, tally=snapshot.tally)
                snapshots.append(empty if describe(stream.scenario).keeps_order else snapshot)
            snapshots.append(snapshot)
        waiting.append(dataclasses.replace(stream, snapshots=tuple(snapshots)))
    return waiting


def _tally(trips: Records) -> Tally:
    ended = trips[trips["outcome"] != DRIVING]
    merged = int((ended["outcome"] == MERGED).sum())
    violators = int(violated(ended).sum())
    means = (
        float(ended[name].mean()) if len(ended) else math.nan
        for name in ("objective", "travel_time", "entry_delay")
    )
    return Tally(merged, len(ended) - merged, violators, *means)
