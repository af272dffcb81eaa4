"""The table [parameters] of an experiment."""

import json
from pathlib import Path

import pytest
from conftest import InProcess
from stand_ins import needs_sh

import coflowbench as cb
from coflowbench.commands.experiment.command import ExperimentRun
from coflowbench.commands.experiment.design import design_of
from coflowbench.commands.experiment.plan import planned_groups
from coflowbench.commands.store.reading import read_entries
from coflowbench.workers.sandbox import Sandbox

RULE = """
def rule(instance, shift=0, step=1):
    coflows = instance.coflows[::step]
    return coflows[shift:] + coflows[:shift]
"""
SWEPT = "mine=mine.py:rule(shift={shift})"


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ExperimentRun, "write_report", lambda _: None)  # drawing takes seconds
    Path("mine.py").write_text(RULE)


def tables(parameters, *algorithms, **instances):
    instances = {"family": "sparse", "ports": 2, "coflows": 3, "seeds": 2} | instances
    return {"parameters": parameters, "instances": instances, "run": {"algorithms": list(algorithms)}}


def shifted_cost(result):
    instance = cb.generate("sparse", ports=2, coflows=3, seed=int(result.name[-1]))
    shift = result.parameters["shift"]
    return cb.first_fit(instance, instance.coflows[shift:] + instance.coflows[:shift]).cost


@pytest.mark.slow
def test_a_sweep_solves_each_instance_once(monkeypatch, cli):
    run, done = Sandbox.run, []

    def counting(sandbox, task, *arguments, **more):
        done.append(task.args[0].name if task.func.__name__ == "algorithm" else task.func.__name__)
        return run(sandbox, task, *arguments, **more)

    def counts(*names):
        return [done.count(name) for name in names]

    monkeypatch.setattr(Sandbox, "run", counting)
    results = cb.experiment(tables({"shift": [0, 1]}, SWEPT, "sebf", "mine.py:rule"), "out", jobs=2, progress=False)
    assert counts("lp", "search", "sebf", "rule", "mine(shift=0)", "mine(shift=1)") == [2] * 6
    assert [(group.parameters, group.count) for group in results.groups] == [({"shift": 0}, 2), ({"shift": 1}, 2)]

    done.clear()
    results = cb.experiment(
        tables({"shift": [0, 2, 1]}, SWEPT, "sebf", "mine.py:rule", "base=fifo"), "out", progress=False
    )
    assert counts("lp", "search", "sebf", "rule", "mine(shift=0)", "mine(shift=2)") == [0, 0, 0, 0, 0, 2]
    for found in (results, cb.load_results("out")):
        assert [result.parameters["shift"] for result in found] == [0, 0, 2, 2, 1, 1]
        assert all(list(result.algorithms) == ["mine", "sebf", "rule", "base"] for result in found)
        assert found[-1].own_algorithms == ("mine", "rule")
        assert [result.algorithms["mine"].cost for result in found] == list(map(shifted_cost, found))
    for entry in read_entries(Path("out")):
        assert entry.schedules(entry.instance())("mine").cost == shifted_cost(entry.result)
    assert "2 of 2" in cli("verify", "out").out
    assert json.loads(Path("out/experiment.json").read_text())["format"] == "coflowbench-experiment/2"


def planned(*arguments, **more):
    return planned_groups(design_of(tables(*arguments, **more)), InProcess(), print)


def test_an_algorithm_runs_once_for_each_value_of_the_parameters_that_it_uses():
    groups = planned({"shift": [0, 1], "step": [1, -1]}, SWEPT, "mine.py:rule(step={step})", "fifo", coflows=[3, 4])
    sweeps = list(dict.fromkeys(group.sweep for group in groups))
    assert len(groups) == 8 and [sweep.parameters for sweep in sweeps] == [{"coflows": 3}, {"coflows": 4}]
    columns = {"mine(shift=0)", "mine(shift=1)", "rule(step=1)", "rule(step=-1)", "fifo"}
    assert sorted(each.name for each in sweeps[0].options.algorithms) == sorted(columns)
    assert groups[-1].saved.columns == {"mine": "mine(shift=1)", "rule": "rule(step=-1)"}


@needs_sh
def test_a_value_stays_within_its_word_of_a_command():
    command = "cat {instance} --mode={mode} {speed} '{print}'"
    [group] = planned({"mode": "it's wide", "speed": 2.0}, f"exec:{command}")
    assert group.saved.parameters == {} and group.saved.algorithms == ["cat"]
    assert group.sweep.options.algorithms[0].code.words == ("cat", "{instance}", "--mode=it's wide", "2.0", "{print}")


@pytest.mark.parametrize(
    ("parameters", "more", "cause"),
    [
        ({"shift": [0, 1], "idle": [1]}, {}, r"\[parameters\] idle: no algorithm uses it"),
        ({"shfit": [0, 1]}, {}, r"needs an experiment with shift in its table \[parameters\]"),
        ({"shift": [0, 0]}, {}, "listed twice"),
        ({"shift": [[0, 1]]}, {}, "it takes true or false or a whole number or a number or text"),
        ({"seed": [0, 1]}, {}, "has a meaning of its own"),
        ({"load": [1, 2]}, {"load": [1, 2]}, "another column of this name"),
        ({"shift": 0}, {"seed_count": 5}, "seeds = 20 makes 20 instances"),
    ],
)
def test_mistakes(parameters, more, cause):
    with pytest.raises(cb.InputError, match=cause):
        planned(parameters, SWEPT, **more)
