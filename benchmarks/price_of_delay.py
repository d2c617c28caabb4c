"""What late messages and late commands cost behind the guaranteed filter.

python benchmarks/price_of_delay.py [--episodes 500] [--out docs/images/price-of-delay.png]
"""

import argparse

from matplotlib.figure import Figure

import agents
import merge_env
from merge_env.files.atomic import atomic_path
from merge_env.scenario.presets import IMPERFECT

SEED = 1000
DELAYS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
LINES = {
    "message delay, with the rest of imperfect": ("message_delay", IMPERFECT),
    "message delay alone": ("message_delay", {}),
    "actuation delay alone": ("actuation_delay", {}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=500)
    parser.add_argument("--out", default="price-of-delay.png")
    args = parser.parse_args()

    def measure(**fields):
        return merge_env.evaluate(agents.make("keep_turn"), args.episodes, SEED, **fields)

    exact, figure = measure(), Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, (field, others) in LINES.items():
        prices = [measure(**others | {field: delay}).minus(exact).objective for delay in DELAYS]
        mean, low, high = (
            [100 * getattr(price, end) / exact.objective.mean for price in prices]
            for end in ("mean", "low", "high")
        )
        print(f"{label}:", *(f"{value:.1f}%" for value in mean), flush=True)
        (line,) = axes.plot(DELAYS, mean, "o-", label=label)
        axes.fill_between(DELAYS, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set(xlabel="delay (s)", ylabel="objective above exact information (%)")
    axes.set_title(f"keep_turn on the paper's road, {args.episodes:,} paired episodes", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    axes.legend(frameon=False)
    with atomic_path(args.out) as partial:
        figure.savefig(partial, format="png", dpi=130)


if __name__ == "__main__":
    main()
