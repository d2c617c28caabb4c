"""One recorded episode, and its file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from merge_env.files.atomic import writable_file
from merge_env.files.csv_out import write_csv
from merge_env.files.reading import FilePath
from merge_env.files.versioned import read_archive, write_archive
from merge_env.recording.snapshot import BELIEF_DTYPE, Snapshot, vehicle_dtype
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import COLUMNS, LANES
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import BARRIERS

_KIND, _VERSION = "recording", 3

# The fields of a `Snapshot` that the file holds as one array each, by the version that added them.
_SCALARS = {
    1: ("time", "ego_id", "objective", "proposed", "applied", "intervened", "infeasible", "cost"),
    2: ("margin_ahead", "margin_behind", "grace"),
    3: ("proposed_lane", "applied_lane", "refused", "may_left", "may_right"),
}
_TYPES = Snapshot.__annotations__
_VEHICLE_COLUMNS = ("agent", "step", "time", "id", "lane", "x", "v", "u", "ego")
_EGO_COLUMNS = (
    *("proposed_u", "intervened", "infeasible", "reward", "cost"),
    *(f"{name}_barrier" for name in BARRIERS),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recording:
    """An episode of T steps, as `RecordEpisodes` saw it. It replays without simulating.

    `snapshots` and `observations` have T + 1 entries, starting with the reset's. The actions,
    `rewards` and `costs` have T. `seed` is None if the episode's `reset` was given none.
    """

    scenario: Scenario
    seed: int | None
    label: str
    snapshots: tuple[Snapshot, ...]
    observations: NDArray[Any]
    rewards: NDArray[np.float64]

    @property
    def mode(self) -> str | None:
        """The filter's mode, or None without a filter."""
        return self.snapshots[-1].mode

    @property
    def outcome(self) -> str | None:
        """One of "merged", "collision" and "timeout", or None for an episode that was cut off."""
        return self.snapshots[-1].outcome

    @property
    def proposed_actions(self) -> NDArray[np.float32]:
        """What the policy asked for, within [-1, 1]."""
        return self._actions("proposed")

    @property
    def applied_actions(self) -> NDArray[np.float32]:
        """What the filter let through."""
        return self._actions("applied")

    @property
    def costs(self) -> NDArray[np.float64]:
        return self._column("cost")[1:]

    def save(self, path: FilePath) -> None:
        """Write the `.npz` file that docs/reference/formats.md describes."""
        header = {
            "scenario": self.scenario.to_dict() | {"arrivals": None},
            **{name: getattr(self, name) for name in ("seed", "label", "mode", "outcome")},
        }
        arrays = {name: self._column(name) for name in _scalars(_VERSION)} | {
            "barriers": np.array([[s.barriers[name] for name in BARRIERS] for s in self.snapshots]),
            "vehicles": np.concatenate([s.vehicles for s in self.snapshots]),
            "vehicle_counts": np.array([len(s.vehicles) for s in self.snapshots]),
            "observations": self.observations,
            "rewards": self.rewards,
        }
        if self.snapshots[0].believed is not None:
            arrays["believed"] = np.concatenate([s.believed for s in self.snapshots])
        if (arrivals := self.scenario.arrivals) is not None:
            arrays["arrivals"] = np.array([getattr(arrivals, name) for name in COLUMNS])
        write_archive(path, _KIND, _VERSION, header, arrays)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        with read_archive(path, _KIND, _VERSION) as (header, arrays):
            fields = header["scenario"] | {"arrivals": None}
            if "arrivals" in arrays:
                fields["arrivals"] = dict(zip(COLUMNS, arrays["arrivals"], strict=True))
            scenario = Scenario(**fields)
            snapshots = tuple(_read_snapshots(header, arrays, scenario))
            if not len(snapshots) == len(arrays["observations"]) == len(arrays["rewards"]) + 1:
                raise ValueError("its arrays differ in length.")
            return cls(
                scenario=scenario,
                seed=header["seed"],
                label=str(header["label"]),
                snapshots=snapshots,
                observations=arrays["observations"],
                rewards=arrays["rewards"],
            )

    def to_csv(self, path: FilePath) -> None:
        """Write the trajectories: a row for each vehicle at each step, in SI units."""
        more = tuple(self._further_columns(self.snapshots[0]))
        write_csv(writable_file(path), (*_VEHICLE_COLUMNS, *_EGO_COLUMNS, *more), self._rows())

    def __repr__(self) -> str:
        steps, outcome = len(self.rewards), self.outcome or "unfinished"
        return f"<Recording {self.label!r}: seed {self.seed}, {steps} steps, {outcome}>"

    def _column(self, name: str) -> NDArray[Any]:
        return np.array([getattr(snapshot, name) for snapshot in self.snapshots], _TYPES[name])

    def _actions(self, name: str) -> NDArray[np.float32]:
        both = self.scenario.action(self._column(name)), self._column(f"{name}_lane")
        return np.stack(both[: self.scenario.action_size], axis=1, dtype=np.float32)[1:]

    def _rows(self) -> Iterator[tuple[object, ...]]:
        blank, numbered = (None,) * len(_EGO_COLUMNS), describe(self.scenario).is_freeway
        for step, (s, reward) in enumerate(zip(self.snapshots, [0.0, *self.rewards], strict=True)):
            barriers = (_cell(s.barriers[name]) for name in BARRIERS)
            ego = (s.proposed, int(s.intervened), int(s.infeasible), reward, s.cost, *barriers)
            # The last snapshot's own time is the crossing instant, but its state is a whole step's.
            time = round(step * self.scenario.dt, 9)
            further = self._further_columns(s).values()
            for i, (number, lane, x, v, u, *_) in enumerate(s.vehicles.tolist()):
                is_ego = number == s.ego_id
                name = lane if numbered else LANES[lane]
                vehicle = (self.label, step, time, number, name, x, v, u, int(is_ego))
                yield *vehicle, *(ego if is_ego else blank), *(column[i] for column in further)

    def _further_columns(self, s: Snapshot) -> dict[str, list[Any]]:
        """Those that the road and imperfect sensing add, with a cell for each vehicle."""
        road = describe(self.scenario)
        columns = {name: (1 * s.vehicles[name]).tolist() for name, _ in road.vehicle_columns}
        for name in road.snapshot_fields:
            cell = _cell(1 * getattr(s, name))  # a flag is 0 or 1
            columns[name] = [cell if k == s.ego_id else None for k in s.vehicles["id"]]
        if s.believed is not None:
            for name in BELIEF_DTYPE.names or ():
                columns[f"believed_{name}"] = s.believed[name].tolist()
        return columns


def _scalars(version: int) -> list[str]:
    return [name for since, names in _SCALARS.items() if since <= version for name in names]


def _cell(margin: float) -> float | None:
    """A spreadsheet has no infinity, which is the margin to a vehicle that is not there."""
    return margin if math.isfinite(margin) else None


def _read_snapshots(
    header: dict[str, Any], arrays: dict[str, NDArray[Any]], scenario: Scenario
) -> Iterator[Snapshot]:
    vehicles, counts = arrays["vehicles"].astype(vehicle_dtype(scenario)), arrays["vehicle_counts"]
    believed = arrays["believed"].astype(BELIEF_DTYPE) if "believed" in arrays else None
    lanes = range(1 - scenario.main_lanes, 2)
    if counts.sum() != len(vehicles) or not np.isin(vehicles["lane"], lanes).all():
        raise ValueError("its vehicles do not fit together.")
    if believed is not None and believed.shape != vehicles.shape:
        raise ValueError("its beliefs do not fit its vehicles.")
    names = _scalars(header["version"])
    scalars = {name: arrays[name].astype(_TYPES[name]).tolist() for name in names}
    for step, end in enumerate(np.cumsum(counts)):
        rows = slice(end - counts[step], end)
        if scalars["ego_id"][step] not in vehicles["id"][rows]:
            raise ValueError(f"step {step} has no ego.")
        yield Snapshot(
            vehicles=vehicles[rows],
            believed=None if believed is None else believed[rows],
            barriers=dict(zip(BARRIERS, arrays["barriers"][step].tolist(), strict=True)),
            mode=header["mode"],
            outcome=header["outcome"] if step == len(counts) - 1 else None,
            **{name: column[step] for name, column in scalars.items()},
        )
