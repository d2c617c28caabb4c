"""Compiled code does not notice Ctrl-C, so long work must come back to Python often."""

import signal

import pytest

import merge_env
from merge_env.batch.base import WORK_PER_CALL
from merge_env.sim.calls import ego, fleet

LONG = {"length": 20_000, "max_time": 2000}


def interrupt_after_one_call(monkeypatch, module, name, is_long=lambda *arguments: True):
    """Press Ctrl-C in the first long call of an entry point. Returns a list of its arguments."""
    calls, entry_point = [], getattr(module, name)

    def interrupted(*arguments):
        result = entry_point(*arguments)
        if is_long(*arguments):
            calls.append(arguments)
            signal.default_int_handler(signal.SIGINT, None)
        return result

    monkeypatch.setattr(module, name, interrupted)
    return calls


def test_ctrl_c_is_heard_after_the_first_warm_up_of_a_long_road(monkeypatch):
    calls = interrupt_after_one_call(monkeypatch, ego, "reset_envs")
    with pytest.raises(KeyboardInterrupt):
        merge_env.evaluate("ocbf", 8, **LONG)
    [(envs, *_)] = calls
    assert (envs.roads["step"][:, ego.STREAM] > 0).tolist() == [True] + [False] * 7


def test_ctrl_c_is_heard_early_in_the_first_stream_of_a_long_fleet(monkeypatch):
    calls = interrupt_after_one_call(monkeypatch, fleet, "step_streams", lambda *a: a[-1] > 0)
    with pytest.raises(KeyboardInterrupt):
        merge_env.evaluate("ocbf", 2, control="fleet", vehicles=5000, **LONG)
    [(streams, *_)] = calls
    assert (
        0
        < streams.trips["steps"].sum() + streams.vehicles["trip"]["steps"].sum()
        < 2 * WORK_PER_CALL
    )
