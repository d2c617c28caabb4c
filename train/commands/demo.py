"""`merge-env demo`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from train.commands import options
from train.commands.options import read_settings
from train.terminal import note, print_json

_CHECKPOINTS = 30  # so that the curve begins before the learning is over
_LEAST_BETWEEN = 100_000  # steps; each checkpoint starts new trips, which need time to end


def demo(
    out: options.FolderOption = Path("runs/demo"),
    scenario: options.ScenarioOption = None,
    seed: options.SeedOption = 0,
    steps: options.StepsOption = None,
    episodes: options.EpisodesOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
    env: options.EnvOption = None,
) -> None:
    """Train a policy, benchmark it against OCBF and the road's rule, and film it beside OCBF.

    In a folder that holds an earlier demo, it reuses or carries on that training.
    """
    from merge_env.backends.base import ForTraining, for_testing
    from merge_env.errors import InputError, import_extra
    from merge_env.evaluation import evaluate
    from merge_env.files.atomic import writable_file
    from merge_env.policy.loading import RUN_POLICY
    from merge_env.rendering.playback import play
    from train.benchmark.request import Request, episodes_for, lineup
    from train.benchmark.run import benchmark_output, run_benchmark
    from train.benchmark.traces import hard_seed
    from train.film.request import drive
    from train.learning.run_folder import RunFolder
    from train.learning.settings import QUICK_STEPS, TrainSettings
    from train.learning.training import train
    from train.policies import PolicySpec

    built = ForTraining().fit(read_settings(scenario, env=env)[0])
    settings = TrainSettings(
        scenario=built, steps=QUICK_STEPS if steps is None else steps, seed=seed, env=env
    )
    spec, rule = PolicySpec("ppo", str(out / RUN_POLICY)), lineup(built).rule
    request = Request(
        policies=(PolicySpec(rule, rule), spec),
        scenario=built,
        episodes=episodes_for("ego", episodes),
        seed=seed,
        simulator=for_testing(built),
        modes=(settings.mode,),
        env=env,
    )
    benchmark_output(out)
    video = writable_file(out / "episode.mp4")
    stored = None if overwrite else RunFolder(out).read()
    between = max(settings.steps // _CHECKPOINTS, _LEAST_BETWEEN)
    between = between if stored is None else stored.settings.tuning["checkpoint_steps"]
    settings = replace(settings, tuning={**settings.tuning, "checkpoint_steps": between})
    if stored is not None and stored.settings.to_dict() != settings.to_dict():
        raise InputError(
            f"{out} holds a run with other settings. "
            "Choose another folder, or --overwrite to replace it."
        )
    import_extra("stable_baselines3", "train")

    if stored is None:
        where = "behind" if settings.mode else "without"
        note(f"1/3 Training PPO {where} the safety filter.")
    else:
        note(f"1/3 Reusing the training in {out}, and finishing it if it was stopped.")
    training = train(settings, out, resume=not overwrite, overwrite=overwrite, show_progress=True)
    note(f"2/3 Benchmarking it against OCBF and the rule {rule}.")
    benchmark = run_benchmark(request, out, show=not as_json)
    note("3/3 Filming it beside OCBF, on an episode that is hard for OCBF.")
    filmed = hard_seed(request, evaluate("ocbf", **request.arguments(settings.mode)))
    policies = {"ocbf": "ocbf", "ppo": spec.load(built)}
    recordings: list[Any] = [
        drive(request, *one, settings.mode, filmed) for one in policies.items()
    ]
    play(recordings, video)

    paths = {"report": out / "report.html", "plot": out / "benchmark.png", "video": video}
    files = {"policy": spec.source} | {kind: str(path) for kind, path in paths.items()}
    print_json({"files": files, "training": training, "benchmark": benchmark})
    for kind, path in files.items():
        note(f"{kind}: {path}")
    note(_in_a_sentence(training, benchmark))


def _in_a_sentence(training: dict[str, Any], benchmark: dict[str, Any]) -> str:
    ocbf, *_, ppo = benchmark["results"]
    difference = ppo["minus_ocbf"]["objective"]
    verdict = "about as well as"
    if difference["high"] < 0 or difference["low"] > 0:
        verdict = "better than" if difference["mean"] < 0 else "worse than"
    cost = ""
    if limit := ppo.get("cost_limit"):
        cost = f", at a cost of {ppo['cost']['mean']:.2f} where the limit is {limit:g}"
    return (
        f"After {training['steps']:,} steps of training, with {training['training_collisions']:,} "
        f"collisions and {training['training_violations']:,} safety violations, PPO drives "
        f"{verdict} the classical controller OCBF: its objective is {ppo['objective']['mean']:.2f} "
        f"against {ocbf['objective']['mean']:.2f} (lower is better){cost}."
    )
