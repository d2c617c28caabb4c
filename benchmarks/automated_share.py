"""Draw the on-ramp's traffic against the share of its vehicles that a policy drives.

    python benchmarks/automated_share.py gap_seeker --out docs/images/automated-share.png

Policies are named as for `merge-env benchmark`.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from merge_env import evaluate
from merge_env.evaluation.results import Result
from merge_env.files.atomic import atomic_path
from merge_env.scenario import make_scenario
from train.benchmark.plots import COLOURS, STYLE, WIDTH, legend_above
from train.policies import PolicySpec

PERCENTS = (0, 10, 25, 50, 75, 90, 100)
PANELS = {"All vehicles": None, "Automated vehicles": "automated", "Human drivers": "human"}


def measure(spec: PolicySpec, options: argparse.Namespace) -> list[Result]:
    """Every share meets the same arrivals."""
    scenario, results = make_scenario(options.scenario), []
    policy, shared = spec.load(scenario), (options.episodes, options.seed, "fleet")
    for percent in PERCENTS:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The policy was trained for another scenario")
            result = evaluate(policy, *shared, scenario=scenario, human_share=1 - percent / 100)
        parts = (f"{kind} {result.kind(kind).objective}" for kind in PANELS.values() if kind)
        print(f"{spec.label} {percent}%: all {result.objective}", *parts, sep=", ", flush=True)
        results.append(result)
    return results


def draw(curves: dict[str, list[Result]]) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.6))
    panels = figure.subplots(1, len(PANELS), sharex=True, sharey=True)
    for axes, (title, kind) in zip(panels, PANELS.items(), strict=True):
        for results, colour in zip(curves.values(), COLOURS[1:], strict=False):
            estimates = [(one.kind(kind) if kind else one).objective for one in results]
            mean, low, high = np.array([(e.mean, e.low, e.high) for e in estimates]).T
            axes.plot(PERCENTS, mean, "o-", color=colour, markersize=4)
            axes.fill_between(PERCENTS, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.set(title=title, xlabel="automated share (%)")
    panels[0].set_ylabel("objective (lower is better)")
    legend_above(figure, list(panels[0].lines), list(curves))
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["gap_seeker"], metavar="POLICY")
    parser.add_argument("--scenario", default="onramp_mixed")
    parser.add_argument("--episodes", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("automated-share.png"))
    options = parser.parse_args()
    if len(options.policies) >= len(COLOURS):
        parser.error(f"there are colours for {len(COLOURS) - 1} policies")
    specs = map(PolicySpec.parse, options.policies)
    curves = {spec.label: measure(spec, options) for spec in specs}
    with matplotlib.style.context(["default", STYLE]), atomic_path(options.out) as partial:
        draw(curves).savefig(partial, dpi=130)


if __name__ == "__main__":
    main()
