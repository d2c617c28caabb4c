"""How many vehicles meet the conditions of the paper's Theorems 3 to 5 as they enter."""

import numpy as np

import agents
from merge_env.batch.fleet import Fleet, fleet_size
from merge_env.conditions import max_length, plan_conditions
from merge_env.evaluation import episode_seeds
from merge_env.policy import Driver
from merge_env.policy.rollout import roll_out
from merge_env.safety.state import State
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.roads.queue.observation import COLUMN
from train.benchmark.statistics import mean_of
from train.paper.runs import Sample
from train.paper.table import Cell

_QUANTITIES = ("gaps (%)", "and on plan (%)", "and 30 m/s (%)")

MEANING = (
    "The paper only calls the share of vehicles that meet its theorems large. Here `oc_or_ocbf` "
    "drives, and each vehicle is counted as it enters: if it meets Theorems 3 and 4 on the gaps; "
    "if the vehicles ahead are also on their plans, as the theorems assume; and if it also meets "
    "Theorem 5 for a limit of 30 m/s."
)


def share_cells(row: str, scenario: Scenario, sample: Sample) -> list[Cell]:
    streams, observations = _entries(scenario, sample)
    conditions = plan_conditions(observations, scenario)
    limited = make_scenario(scenario, v_max=30)
    speeds = State.from_observation(observations, scenario).v
    slow_enough = [max_length(speed, limited) >= scenario.length for speed in speeds]
    met = np.cumprod([conditions.headway & conditions.merge, conditions.on_plan, slow_enough], 0)
    cells = []
    for quantity, counted in zip(_QUANTITIES, met, strict=True):
        shares = 100 * np.bincount(streams, counted) / np.bincount(streams)
        cells.append(Cell.of_streams(row, quantity, None, mean_of(shares), shares))
    return cells


def _entries(scenario: Scenario, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The stream and the first observation of each vehicle after the warm-up."""
    size, seeds = fleet_size(scenario, sample.vehicles), episode_seeds(sample.seed, sample.streams)
    fleet = Fleet(scenario, FilterSettings(mode="paper"), seeds, size)
    driver, streams, firsts = Driver(agents.make("oc_or_ocbf", scenario), scenario), [], []
    for vehicles, observations, *_ in roll_out(fleet, driver, seeds):
        entering = (observations[:, COLUMN.elapsed_time] == 0) & (vehicles["id"] >= size.warmup)
        streams.append(vehicles["road"][entering])
        firsts.append(observations[entering])
    return np.concatenate(streams), np.concatenate(firsts)
