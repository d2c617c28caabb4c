"""`merge-env traffic`."""

from typing import Annotated, Any

import typer

from train.commands import options
from train.commands.options import option, read_numbers, read_settings
from train.terminal import note

_POLICIES = "Who drives the automated vehicles, named as for benchmark. By default it is ocbf."
_SHARES = "Automated shares of the cars: the scenario's own, or with a POLICY 0,0.25,0.5,0.75,1."


def traffic(
    policies: Annotated[
        list[str] | None, typer.Argument(metavar="[POLICY]...", help=_POLICIES)
    ] = None,
    scenario: options.ScenarioOption = None,
    arrivals: options.ArrivalsOption = None,
    assignments: options.SetOption = None,
    mode: options.ModeOption = None,
    shares: Annotated[list[str] | None, option("--shares", "NUMBER,...", _SHARES)] = None,
    episodes: Annotated[
        int, option("--episodes", "N", "Streams that measure throughput and delay.")
    ] = 20,
    vehicles: Annotated[
        int | None, option("--vehicles", "N", "Vehicles in each: 500, or a whole replay.")
    ] = None,
    hours: Annotated[
        int, option("--hours", "N", "Hours of traffic to hold against the real figures; 0 skips.")
    ] = 5,
    seed: options.SeedOption = 0,
    out: options.OutOption = None,
    trajectories: Annotated[
        bool, typer.Option("--trajectories", help="With --out, save the drawn stream as CSV.")
    ] = False,
    fit: Annotated[
        bool, typer.Option("--fit", help="Fit drivers to the scenario's recording, as TOML.")
    ] = False,
    as_json: options.JsonOption = False,
    env: options.EnvOption = None,
    driver_model: options.DriverModelOption = None,
) -> None:
    """Show what a scenario's traffic does, beside real traffic and over the automated share.

    The scenario is freeway by default. If it names a file of trajectories, that recording is
    shown beside it.
    """
    from merge_env.errors import InputError
    from train.policies import PolicySpec, choose_env
    from train.traffic.measure import SHARES, Request
    from train.traffic.run import run_traffic

    if out is None and (trajectories or fit):
        raise InputError(f"{'--fit' if fit else '--trajectories'} writes a file, so give --out.")
    specs = tuple(dict.fromkeys(map(PolicySpec.parse, policies or ["ocbf"])))
    env, assignments = choose_env(env, specs, assignments)
    scenario = "freeway" if scenario is None and env is None else scenario
    more: dict[str, Any] = {"env": env, "driver_model": driver_model}
    built, settings = read_settings(scenario, arrivals, None, assignments, mode, **more)
    usual = SHARES if policies and built.road == "onramp" else ()
    given = more | {"scenario": scenario, "arrivals": arrivals, "mode": mode}
    request = Request(
        policies=specs,
        scenario=built,
        filter=settings | ({"env": env} if env else {}),
        words=(*(f"{k}={value}" for k, value in given.items() if value), *assignments),
        shares=tuple(sorted(read_numbers("--shares", shares))) or usual,
        episodes=episodes,
        vehicles=vehicles,
        hours=hours,
        seed=seed,
        fit=fit,
    )
    run_traffic(request, out, show=not as_json, save_trajectories=trajectories)
    if out is not None:
        note(f"Wrote the results{', fitted.toml' * fit} and report.html to {out}.")
