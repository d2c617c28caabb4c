"""`merge-env demo`."""

from pathlib import Path
from typing import Annotated

from train.commands import options
from train.commands.options import option
from train.terminal import note, print_json

_Out = Annotated[Path, option("--out", "DIR", "The folder to write to.")]


def demo(
    out: _Out = Path("runs/demo"),
    seed: options.SeedOption = 0,
    steps: options.StepsOption = None,
    episodes: options.EpisodesOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Train a policy, benchmark it against OCBF and film the two.

    In a folder that holds an earlier demo, it reuses or carries on that training.
    """
    from merge_env.files.atomic import writable_file
    from merge_env.policy_loading import RUN_POLICY
    from train.benchmark.request import Request, episodes_for
    from train.benchmark.run import FILES, run_benchmark
    from train.filming import film
    from train.learning.settings import QUICK_STEPS, TrainSettings
    from train.learning.training import train
    from train.policies import PolicySpec

    settings = TrainSettings(steps=QUICK_STEPS if steps is None else steps, seed=seed)
    spec, scenario = PolicySpec("ppo", str(out / RUN_POLICY)), settings.scenario
    request = Request(
        policies=(spec,), scenario=scenario, episodes=episodes_for("ego", episodes), seed=seed
    )
    *_, page, plot, video = (writable_file(out / name) for name in (*FILES, "episode.mp4"))

    note("1/3 Training PPO behind the safety filter. The first run also compiles the simulator.")
    training = train(settings, out, resume=not overwrite, overwrite=overwrite, show_progress=True)
    note("2/3 Benchmarking it against OCBF.")
    benchmark = run_benchmark(request, out, show=not as_json)
    note("3/3 Filming the two on one episode.")
    film({"ocbf": "ocbf", "ppo": spec.load(scenario)}, video, seed, scenario)

    files = {"policy": spec.source, "report": str(page), "plot": str(plot), "video": str(video)}
    print_json({"files": files, "training": training, "benchmark": benchmark})
    for kind, path in files.items():
        note(f"{kind}: {path}")
