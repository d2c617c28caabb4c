"""What `merge-env traffic` is asked, and the runs that answer it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from merge_env.checks import check_seed
from merge_env.errors import InputError, check_count, check_number
from merge_env.evaluation import episode_seeds, evaluate, simulates_trips
from merge_env.evaluation.results import Result
from merge_env.limits import MAX_EPISODES
from merge_env.readers.trajectories.table import Trajectories
from merge_env.scenario import Scenario, make_scenario
from merge_env.traffic import real
from merge_env.traffic.simulated import RISING_DURATION, record_trajectories, under_rising_demand
from train.policies import PolicySpec, check_labels
from train.terminal import progress

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
DRAWN_TIME = 900.0  # s
BREAKDOWNS_AN_HOUR = 3  # runs of rising demand that go with each of `hours`
_VEHICLES = 500


@dataclass(frozen=True, kw_only=True)
class Request:
    policies: tuple[PolicySpec, ...]
    scenario: Scenario
    filter: dict[str, Any]  # with the mode, and any env with its keywords
    words: tuple[str, ...] = ()  # that chose those two
    shares: tuple[float, ...] = ()  # of the cars that are automated; none is the scenario's own
    episodes: int
    vehicles: int | None = None
    hours: int
    seed: int = 0
    fit: bool = False

    def __post_init__(self) -> None:
        check_count("episodes", self.episodes, high=MAX_EPISODES)
        check_count("hours", self.hours, 0, 1000)
        check_seed(self.seed)
        for share in self.shares:
            check_number("each of --shares", share, 0, 1)
        if self.shares and not self.has_humans:
            raise InputError("This road has no human drivers, so leave out --shares.")
        if self.fit and self.scenario.trajectories is None:
            raise InputError(
                "--fit needs a recording. Name one under [trajectories] in the scenario's file, "
                "or with --set trajectories=FILE."
            )
        check_labels(self.policies)

    @property
    def has_humans(self) -> bool:
        return self.scenario.road == "onramp"

    @property
    def shares_of(self) -> str:
        """Shares that were asked for leave the trucks, whose loss would flatter every policy."""
        return "cars" if self.shares else self.scenario.human_share_of

    @property
    def simulated(self) -> Scenario:
        """The scenario with its own traffic, also if it names a recording."""
        return make_scenario(self.scenario, trajectories=None)


class Point(NamedTuple):
    """A fleet of one policy, at one automated share."""

    label: str
    share: float
    result: Result


@dataclass
class Study:
    points: list[Point]
    drawn: Trajectories  # a stream of the scenario as it is, with the first policy
    samples: dict[str, real.Samples] = field(default_factory=dict)  # by who drove
    loaded: list[Trajectories] = field(default_factory=list)  # the first runs of rising demand


def measure(request: Request, others: dict[str, Scenario]) -> Study:
    """The `others` are more scenarios whose human drivers are to be measured, by their names."""
    scenario = request.simulated
    policies = {spec.label: spec.load(scenario) for spec in request.policies}
    shares = request.shares or (round(1 - scenario.human_share, 12),)
    compared = {"simulated": scenario} | others if request.has_humans and request.hours else {}
    runs = len(policies) * len(shares) + len(compared) * request.hours * (1 + BREAKDOWNS_AN_HOUR)
    with progress(runs) as show:
        done = iter(range(runs))

        def start(doing: str) -> None:
            show(doing, next(done))

        points = _fleets(request, policies, shares, start)
        first = next((one for one in policies.values() if not simulates_trips(one)), "ocbf")
        duration = None if scenario.arrivals is not None else DRAWN_TIME
        settings: Any = {"scenario": scenario, "interval": real.INTERVAL} | request.filter
        study = Study(points, record_trajectories(first, duration, request.seed, **settings))
        for name, one in compared.items():
            loaded = study.loaded if name == "simulated" else []
            study.samples[name] = human_samples(one, request.hours, request.seed, start, loaded)
    return study


def _fleets(
    request: Request,
    policies: dict[str, Any],
    shares: tuple[float, ...],
    start: Callable[[str], None],
) -> list[Point]:
    """Every policy and share meets the same arrivals, of which the same ones are trucks."""
    scenario, points, humans_alone = request.simulated, [], None
    vehicles = request.vehicles
    if vehicles is None and scenario.arrivals is None:
        vehicles = _VEHICLES
    for label, policy in policies.items():
        for share in shares:
            start(f"Measuring {label} at {share:.0%}")
            mixed = make_scenario(scenario, human_share=1 - share, human_share_of=request.shares_of)
            shared: Any = {"scenario": mixed, "vehicles": vehicles} | request.filter
            if share == 0 and humans_alone is not None:
                points += [Point(label, share, humans_alone)] * any(shares)
                continue
            with warnings.catch_warnings():  # a policy's warning is given once, for the scenario
                if mixed != scenario:
                    warnings.filterwarnings("ignore", "The policy was trained for another scenario")
                driver = "ocbf" if share == 0 else policy
                try:
                    result = evaluate(driver, request.episodes, request.seed, "fleet", **shared)
                except InputError as error:
                    raise InputError(f"Measuring {label} at {share:.0%}: {error}") from error
            humans_alone = result if share == 0 else humans_alone
            points.append(Point(label if any(shares) else "humans", share, result))
    return points


def human_samples(
    scenario: Scenario,
    hours: int,
    seed: int,
    start: Callable[[str], None] = lambda doing: None,
    loaded: list[Trajectories] | None = None,
) -> real.Samples:
    """All that is held against real traffic. The first runs that jam are added to `loaded`."""
    humans, parts = make_scenario(scenario, human_share=1), []
    seeds = episode_seeds(seed, hours * (1 + BREAKDOWNS_AN_HOUR))
    for one in seeds[: hours if humans.arrivals is None else 1]:
        start("Measuring the human drivers")
        stream = record_trajectories(seed=one, scenario=humans, interval=real.INTERVAL)
        parts.append(real.free_flow_samples(stream))
    for one in seeds[hours:]:
        start("Raising the demand until the road jams")
        rising = under_rising_demand(humans, one)
        stream = record_trajectories("ocbf", RISING_DURATION, one, scenario=rising, interval=1)
        parts.append(real.jam_samples(stream))
        if loaded is not None and len(loaded) < BREAKDOWNS_AN_HOUR:
            loaded.append(stream)
    return real.pooled(parts)
