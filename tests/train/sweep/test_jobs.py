import pytest

from merge_env import InputError, Scenario, make_scenario
from train.learning import settings
from train.sweep.jobs import Grid


def grid(**changes):
    def settings(name, alpha, mode):
        return make_scenario(name, alpha=alpha or 0.25), {"mode": mode}

    axes = {"algos": ["ppo"], "scenarios": ["default"], "alphas": [], "modes": [], "seeds": [0]}
    shared = {"training": {}, "benchmark": {"episodes": 10}}
    return Grid(settings=settings, **axes | shared | changes)


def test_a_learner_runs_for_every_seed_and_a_built_in_agent_once():
    axes = {"scenarios": ["light", "heavy"], "alphas": [0.1, 0.4], "seeds": [0, 1, 2]}
    jobs = grid(algos=["sac", "cbf"], **axes).jobs()
    assert [job.algo for job in jobs] == ["sac", "sac", "sac", "cbf"] * 4
    assert jobs[-2].name.startswith("sac-heavy-alpha0.4-guaranteed-seed2-")
    assert jobs[-2].training.scenario == make_scenario("heavy", alpha=0.4)


def test_the_lagrangian_is_trained_and_measured_without_a_filter():
    [job] = grid(algos=["ppo-lagrangian"]).jobs()
    assert (job.training.mode, job.benchmark.modes) == (None, (None,))


def test_a_job_keeps_its_name_in_a_larger_grid_but_not_with_other_settings():
    [job] = grid().jobs()
    assert grid(seeds=[5, 0], alphas=[0.25]).jobs()[1].name == job.name
    assert grid(training={"steps": 1000}).jobs()[0].name != job.name


def test_a_grid_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match="at most 10,000 jobs"):
        grid(seeds=range(10_001)).jobs()


def test_a_new_field_changes_a_name_only_where_it_is_set(monkeypatch):
    def names():
        return [job.name for job in grid(algos=["ppo", "cbf"], scenarios=["heavy"]).jobs()]

    before, to_dict = names(), Scenario.to_dict
    monkeypatch.setattr(Scenario, "to_dict", lambda self: to_dict(self) | {"new": 0})
    monkeypatch.setitem(settings._TUNING["ppo"], "new_price", 1.0)
    monkeypatch.setitem(settings._NUMBERS, "new_price", (0, 2))
    assert names() == before
    assert grid(training={"tuning": {"new_price": 2}}).jobs()[0].name != grid().jobs()[0].name
    monkeypatch.setattr(Scenario, "to_dict", lambda self: to_dict(self) | {"new": self.main_rate})
    assert not set(names()) & set(before)


def test_a_list_of_hyperparameters_is_an_axis():
    jobs = grid(training={"tuning": {"width": [8, 16], "n_epochs": 2}}).jobs()
    assert [job.cell["variant"] for job in jobs] == ["width=8", "width=16"]
    assert jobs[1].name == grid(training={"tuning": {"width": 16, "n_epochs": 2}}).jobs()[0].name


def test_a_ways_own_hyperparameter_varies_that_way_alone():
    training = {"tuning": {"correction_price": [1, 5]}}
    jobs = grid(ways=["projection", "penalty"], training=training).jobs()
    names = ["projection", "penalty correction_price=1", "penalty correction_price=5"]
    assert [job.variant for job in jobs] == names
    assert jobs[0].name == grid().jobs()[0].name
