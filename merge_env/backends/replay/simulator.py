"""`simulator="recorded"`: which merges of a recording are episodes, and their batches."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import Simulator
from merge_env.backends.replay import kernels
from merge_env.backends.replay.site import Seat, Site, lay_road, lay_site
from merge_env.batch.base import new_steps
from merge_env.batch.episodes import Episodes
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.batch.undo import Undo
from merge_env.errors import InputError
from merge_env.readers.trajectories.reader import load_recording
from merge_env.readers.trajectories.table import Trajectories
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Records, allocate
from merge_env.sim.step import Steps

TEST_SHARE = 0.2  # of the episodes, and the latest ones
_BEGINNINGS = 50  # the most that are tried for one change
_UNFILTERED = FilterSettings(mode=None)
_NO_FLEET = 'In a recording one vehicle is driven, in the seat of a merger. Use control="ego".'


class Recorded(Simulator):
    """The name may end in ":train", ":test", or a colon and the number of one episode."""

    title = "a recording"
    batch = 256

    def __init__(self, name: str = "recorded") -> None:
        self.name, self._part = name, name.partition(":")[2]
        if self._part not in ("", "train", "test") and not self._part.isdecimal():
            raise InputError(
                f'Unknown simulator {name!r}. After "recorded:" comes train, test or a number.'
            )

    def fit(self, scenario: Scenario) -> Scenario:
        if scenario.trajectories is None:
            raise InputError(
                'simulator="recorded" needs a file: give the keyword trajectories, or name one '
                "under [trajectories] in the scenario's file."
            )
        fitted = lay_road(load_recording(scenario.trajectories), scenario)[0]
        self.site(fitted)
        return fitted

    def site(self, scenario: Scenario) -> Site:
        """With the seats of this simulator's part. The scenario must be one that `fit` gave."""
        assert scenario.trajectories is not None
        site = _replayable(load_recording(scenario.trajectories), scenario)
        seats, split = site.seats, int(len(site.seats) * (1 - TEST_SHARE))
        if self._part == "train":  # no merger that is tested on has been seen on its way
            seats = seats[site.tracks["end"][seats["track"]] <= seats["start"][split]]
        elif self._part:
            seats = seats[split:] if self._part == "test" else seats[int(self._part) :][:1]
        if not len(seats):
            raise InputError(f"{self.name} is empty: the recording has {len(site.seats)} episodes.")
        return site._replace(seats=seats)

    def episodes(
        self, scenario: Scenario, settings: FilterSettings, count: int, **options: Any
    ) -> Episodes:
        return RecordedEpisodes(scenario, settings, count, self.site(scenario))

    def fleet(
        self, scenario: Scenario, settings: FilterSettings, seeds: Sequence[int], size: FleetSize
    ) -> Fleet:
        raise InputError(_NO_FLEET)

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """The recorded drivers' own trips."""
        if size is not None:
            raise InputError(_NO_FLEET)
        episodes = RecordedEpisodes(scenario, _UNFILTERED, len(seeds), self.site(scenario), True)
        episodes.seed(seeds)
        episodes.finish()
        return episodes.trips(episodes.ended)[:, None]

    def recorded_actions(self, scenario: Scenario, seed: int) -> NDArray[np.float64]:
        """The recorded driver's action in each step of the episode that a seed starts."""
        scenario = self.fit(scenario)
        episodes = RecordedEpisodes(scenario, _UNFILTERED, 1, self.site(scenario), human=True)
        episodes.seed([seed])
        episodes.reset()
        actions, lane = [], 1
        while not episodes.ended[0]:
            episodes.advance(moving=~episodes.ended)
            vehicles, ego = episodes.traffic(0)
            actions.append((scenario.action(vehicles["u"][ego]), vehicles["lane"][ego] - lane))
            lane = vehicles["lane"][ego]
        return np.array(actions, float)[:, : scenario.action_size]


class RecordedEpisodes(Episodes):
    """With `human`, the ego follows its record. Without seats, each env has the one in `taken`."""

    def __init__(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        count: int,
        site: Site,
        human: bool = False,
    ) -> None:
        super().__init__(make_scenario(scenario, trajectories=None), settings, count, scenes=True)
        self.scenario, self.taken = scenario, allocate(Seat, count)
        self._site, self._human = site, human

    def reset_into(self, chosen: NDArray[np.bool_], observations: Any, blank: bool) -> None:
        self.advance(chosen, rows=observations)

    def step_into(
        self, steps: Steps, observations: NDArray[np.float32], restart: bool, followers: bool
    ) -> None:
        self.advance(self.ended & restart, ~self.ended, steps, observations)

    def observe(self, observations: NDArray[np.float32]) -> None:
        self.advance(rows=observations)

    def keep(self, undo: Undo, restarting: NDArray[np.bool_]) -> None:
        super().keep(undo, restarting)
        undo.keep_values(self.taken)

    def copy_envs(self, sources: NDArray[np.intp]) -> None:
        super().copy_envs(sources)
        self.taken[:] = self.taken[sources]

    def place(self, scene: Records) -> NDArray[np.float32]:
        raise InputError("A hand-set scene needs a scenario without trajectories.")

    def finish(self) -> None:
        """Run every env's next episode to its end, with the recorded driver."""
        self.reset()
        while not self.ended.all():
            self.advance(moving=~self.ended)

    def advance(
        self, starting: Any = False, moving: Any = False, steps: Any = None, rows: Any = None
    ) -> None:
        a, (samples, tracks, seats, _) = self.arrays, self._site
        replay = kernels.Replay(
            *(a.params, a.bounds, a.filters, a.roads, a.vehicles, a.ended, samples, tracks),
            *(np.ascontiguousarray(seats), self.taken, self._human),
        )
        steps = steps or new_steps(self.new_actions())
        start, move = (np.full(self.count, chosen, bool) for chosen in (starting, moving))
        rows = self.new_observations() if rows is None else rows
        kernels.advance(replay, steps, start, move, rows)


@functools.lru_cache(maxsize=8)
def _replayable(t: Trajectories, scenario: Scenario) -> Site:
    """The merges whose recorded trip our dynamics can repeat, each with its change's beginning.

    A recording says only when a centre crossed the marking. That is half way through our change,
    unless the vehicle would then be in a lane where another is, or run off the ramp.
    """
    if t.main_lanes > scenario.main_lanes:
        kept = f"only the {scenario.main_lanes} nearest to the ramp are replayed"
        warnings.warn(f"The recording has {t.main_lanes} main lanes, and {kept}.", stacklevel=1)
    site = lay_site(t, scenario)
    seats, found = site.seats.copy(), np.zeros(len(site.seats), bool)
    lane_start = scenario.length - scenario.acceleration_lane
    unseated, steps = site._replace(seats=seats[:0]), scenario.steps(scenario.lane_change_time)
    for early in sorted(
        range(0, steps + 1, steps // _BEGINNINGS + 1), key=lambda k: abs(2 * k - steps)
    ):
        seats["begin"][~found] = np.maximum(site.seats["begin"] - early, seats["start"])[~found]
        x = site.samples["x"][site.tracks["offset"][seats["track"]] + seats["begin"]]
        tried = np.flatnonzero(~found & (x >= lane_start + 0.1))
        for batch in (tried[k : k + Recorded.batch] for k in range(0, len(tried), Recorded.batch)):
            episodes = RecordedEpisodes(scenario, _UNFILTERED, len(batch), unseated, human=True)
            episodes.seed([0] * len(batch))
            episodes.taken[:] = seats[batch]
            episodes.finish()
            found[batch] = episodes.taken["deviation"] <= kernels.NEAR
    site = site._replace(seats=seats[found])
    _tell_losses(site)
    return site


def _tell_losses(site: Site) -> None:
    count, cut = len(site.seats), np.count_nonzero(~site.seats["is_whole"])
    said = f"{count:,} of the recording's {site.merges:,} merges are episodes."
    if count < site.merges:
        said += (
            f" The other {site.merges - count:,} cannot be repeated on this road, with the "
            "scenario's u_min, u_max, max_time, vehicle_length and lane_change_time."
        )
    if cut:
        said += f" In {cut:,} the record ends early, and the driver model ends the trip of human."
    if not count:
        raise InputError(said)
    if cut or count < site.merges:
        warnings.warn(said, stacklevel=1)
