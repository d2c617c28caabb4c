"""`merge-env render`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from train.commands import options
from train.commands.options import first_mode, option, read_filters, read_settings
from train.terminal import print_json, printable

AgentsArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[AGENT]...",
        help="Up to four of: a baseline's name, a run folder, a policy file, an SB3 zip or "
        "FILE.py:NAME, each with an optional LABEL= in front, and :normalize=FILE or "
        ":wrapper=FILE.py:NAME behind. The default is ocbf.",
        show_default=False,
    ),
]
_Out = Annotated[
    Path | None,
    option("--out", "DIR|FILE", "Write FILE.mp4, FILE.gif, FILE.png or DIR/episode.mp4."),
]
_Format = Annotated[str | None, option("--format", "mp4|gif|png", "The kind of file in --out DIR.")]
_Fps = Annotated[int | None, option("--fps", "N", "Frames a second: 30, or 20 for a GIF.")]
_Scale = Annotated[int, option("--scale", "N", "Multiply the size, 960 x 540; 2 is full HD.")]
_Speed = Annotated[float, option("--speed", "X", "Play so many times as fast as real time.")]
_At = Annotated[float | None, option("--at", "SECONDS", "A picture's moment: the last by default.")]
_Worst = Annotated[int | None, option("--worst", "N", "Film a benchmark's N worst episodes.")]
_Benchmark = Annotated[
    Path | None,
    option("--benchmark", "DIR|FILE", "The result whose settings and agents --worst takes."),
]
_Task = Annotated[str | None, option("--task", "NAME", "A suite's task. By default its worst.")]
_Seed = Annotated[int | None, option("--seed", "N", "The episode's seed. The default is 0.")]
_Vehicles = Annotated[int | None, option("--vehicles", "N", "Vehicles in a fleet: 20.")]
_Record = Annotated[Path | None, option("--record", "DIR|FILE", "Save the episodes as .npz.")]
_Csv = Annotated[Path | None, option("--csv", "DIR|FILE", "Save the trajectories as .csv.")]
_Replay = Annotated[
    list[Path] | None,
    option("--replay", "FILE", "Take a recorded episode in place of an agent. Repeat for more."),
]


def render(
    agents: AgentsArgument = None,
    out: _Out = None,
    kind: _Format = None,
    fps: _Fps = None,
    scale: _Scale = 1,
    record: _Record = None,
    csv: _Csv = None,
    replay: _Replay = None,
    seed: _Seed = None,
    scenario: options.ScenarioOption = None,
    arrivals: options.ArrivalsOption = None,
    alpha: options.AlphaOption = None,
    mode: options.ModeOption = None,
    assignments: options.SetOption = None,
    json: options.JsonOption = False,
    control: options.ControlOption = "ego",
    vehicles: _Vehicles = None,
    simulator: options.SimulatorOption = None,
    speed: _Speed = 1,
    at: _At = None,
    worst: _Worst = None,
    benchmark: _Benchmark = None,
    safety_filter: options.FiltersOption = None,
    observation: options.ObservationOption = None,
    reward: options.RewardOption = None,
    task: _Task = None,
    env: options.EnvOption = None,
    driver_model: options.DriverModelOption = None,
) -> None:
    """Watch agents drive one episode side by side, or save it.

    A window opens unless --out, --record or --csv is given. With several filters, each agent
    drives behind each.
    """
    from merge_env.backends.base import BUILTIN, DEFAULT
    from merge_env.errors import InputError, check_count, check_names
    from merge_env.files.reading import note_inputs
    from merge_env.recording import Recording
    from merge_env.rendering.playback import check_playback, play
    from train.benchmark.request import Request, episodes_for
    from train.film import request as film
    from train.policies import choose_env, parse_policies, trained_behind
    from train.user_code import load_hook

    settings = scenario, arrivals, alpha, assignments or None
    given = any(one is not None for one in (seed, *settings, mode, env, safety_filter or None))
    driven = agents or worst is not None or observation or reward or driver_model
    if replay and (driven or given or simulator not in (None, BUILTIN)):
        raise InputError("A recording has its own agent, seed and settings. Give --replay alone.")
    if kind is not None:
        check_names("format", [kind], ("mp4", "gif", "png"))
        if out is None:
            raise InputError("--format is for a video. Say where to write it with --out.")
    if reward is not None and record is None and csv is None:
        raise InputError("A frame shows no reward. --reward is for --record and --csv.")
    if benchmark is not None:
        chosen = control, vehicles, simulator or BUILTIN
        if worst is None or given or driver_model or chosen != ("ego", None, BUILTIN):
            raise InputError("--benchmark needs --worst, and takes its settings from the file.")
        request, stored = film.read_benchmark(benchmark, task)
    elif task is not None:
        raise InputError("--task needs --benchmark with a suite's result.")
    else:
        stored = []
        filters = read_filters(None if mode is None else [mode], safety_filter)
        env, changes = choose_env(env, parse_policies(agents, observation), assignments)
        road = scenario, arrivals, alpha, changes
        built, keywords = read_settings(*road, first_mode(filters), env, driver_model)
        usual = keywords.pop("mode")
        request = Request(
            policies=(),
            scenario=built,
            modes=tuple(filters or [usual]),
            filter=keywords,
            control=control,
            episodes=episodes_for(control, None),
            vehicles=vehicles,
            seed=seed or 0,
            simulator=DEFAULT if simulator is None else simulator,
            env=env,
        )
    if request.control == "fleet" and (replay or record or csv):
        raise InputError("--record, --csv and --replay are for an ego's episode, not a fleet's.")
    recordings: list[Any] = [Recording.load(path) for path in replay or ()]
    runs = [] if replay else film.read_runs(agents, observation, request, stored)
    note_inputs(*(file for spec, _ in runs for file in spec.files))
    if benchmark is None and not filters and usual == "guaranteed":
        runs = [(spec, trained_behind(spec, built)) for spec, _ in runs]
    count = len(recordings or runs) if worst is None else check_count("worst", worst, high=1000)

    video = None if out is None else film.video_file(out, kind)
    if shown := video is not None or (record is None and csv is None):
        check_playback(count, video, fps, scale, speed, at)
    records = film.episode_files(record, ".npz", count)
    tables = film.episode_files(csv, ".csv", count)
    written = [path for path in (*records, *tables, video) if path is not None]

    shaping = {} if reward is None else {"reward": load_hook("reward", reward)}
    if worst is None:
        recordings += film.drive_runs(request, runs, **shaping)
    else:
        recordings = film.drive_worst(request, runs, worst, **shaping)
    for recording, path in zip(recordings, records, strict=False):
        recording.save(path)
    for recording, path in zip(recordings, tables, strict=False):
        recording.to_csv(path)
    if shown and (video is not None or [spec.name for spec, _ in runs] != ["keyboard"]):
        play(recordings, video, fps=fps, scale=scale, speed=speed, at=at)
    episodes = [film.summary(recording) for recording in recordings]
    print_json({"episodes": episodes, "files": [str(path) for path in written]})
    if not json:
        lines = [film.in_words(one) + f" (seed {one['seed']})" * bool(worst) for one in episodes]
        for line in [*lines, *(f"Wrote {path}" for path in written)]:
            print(printable(line))
