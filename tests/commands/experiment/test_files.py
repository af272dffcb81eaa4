"""An experiment's file: its keys, and the mistakes that are refused before any work."""

import inspect

import pytest
from conftest import InProcess
from oracles import ROOT

import coflowbench as cb
from coflowbench.commands.experiment import keys
from coflowbench.commands.experiment.design import design_of, read_design
from coflowbench.commands.experiment.plan import planned_groups


def planned(instances, **run):
    return planned_groups(design_of({"instances": instances, "run": run}), InProcess(), print)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[instances]\ncoflow = 3", "line 2: [instances] coflow: there is no such key; did you mean coflows?"),
        (
            "[instances]\nseeds = 2\n[run]\ntimelimit = 3",
            "line 4: [run] timelimit: there is no such key; did you mean time_l",
        ),
        ("[instance]\nports = 3", "did you mean [instances]?"),
        ("ports = 3", "put it under [instances] or [run]"),
        ("[run]\nseed = 1", "it needs a table [instances]"),
        ("[instances]\nports = [3,\n", "not valid TOML"),
        ("[instances]\nports = 2.5", "line 2: [instances] ports: it takes a whole number, not 2.5"),
        ("[instances]\nports = true", "it takes a whole number"),
        ("[instances]\nports = []", "the list is empty"),
        ("[instances]\nload = [1, 0.5, 1.0]", "the value 1 is listed twice"),
        ("[instances]\nmax-size = 2\nmax_size = 3", "given twice"),
        ("[instances]\nseeds = 2\nports = [3, 0]", "line 3: [instances] ports: coflows, ports,"),
        ("[instances]\nload = 1\nmax_release = 4", "[instances] load and max_release: "),
        ("[instances]\nfamily = 'spars'", "did you mean 'sparse'?"),
        ("[instances]\nfamily = 'parallel'\nseeds = 3", "one instance for all seeds"),
        ("[instances]\nseed = [1, 2]", "a list of them is seeds"),
        ("[instances]\nslack = [1, 2, 3]", "[instances] slack: --slack takes two factors"),
        ("[instances]\nseeds = 10000000000000000000", "line 2: [instances] seeds: it must be at most 1,000,000"),
        ("[instances]\nseeds = 900000\nports = [2, 3]", "line 2: [instances] seeds: 2 groups of them make 1,800,000"),
        pytest.param(f"[instances]\nload = {[1] * 10_001}", "load: the list has over 10,000 values", id="long list"),
        pytest.param(f"[instances]\nseeds = 1\n[run]\ntime_limit = {'9' * 200}", "over 100 digits", id="long number"),
        ("[instances]\nobjective = 'cct'", "it belongs under [run]"),
        ("[instances]\nfirst = 3", "it needs paths"),
        ("[instances]\npaths = ['nothing/*.csv']", "does not exist"),
        ("[instances]\npaths = ['.']\nseeds = 3", "it is for generated instances"),
        ("[instances]\npaths = ['.']\nfirst = [1, 0]", "line 3: [instances] first: --first must be at least 1"),
        ("[instances]\nseeds = 2\n[run]\nobjective = ['cct', 'completion']", "it cannot be varied"),
        ("[instances]\nseeds = 2\n[run]\njobs = 0", "line 4: [run] jobs: "),
        (
            "[instances]\nseeds = 2\n[run]\nalgorithms = ['sebff']",
            "line 4: [run] algorithms: unknown algorithm 'sebff'",
        ),
        ("[instances]\nseeds = 2\n[run]\nalgorithms = 'fair'\nrates = [true, false]", "fair needs --rates"),
    ],
)
def test_a_mistake_is_refused_and_nothing_is_written(text, message, tmp_path):
    (tmp_path / "e.toml").write_text(text)
    with pytest.raises(cb.InputError, match=r"e\.toml") as error:
        cb.experiment(tmp_path / "e.toml", tmp_path / "out")
    assert message in str(error.value) and not (tmp_path / "out").exists()


def test_every_option_of_gap_is_a_key():
    options = set(inspect.signature(cb.gap).parameters) - {"instances", "reading", "out", "completions"}
    assert options == set(keys.RUN)


def test_groups_are_in_the_files_order_and_a_pair_is_one_value():
    groups = planned({"ports": [3, 2], "slack": [1, 2], "seeds": 2, "seed": 5}, repeats=[1, 4])
    assert [tuple(group.saved.parameters.values()) for group in groups] == [(3, 1), (3, 4), (2, 1), (2, 4)]
    assert [source.instance for source in groups[3].sweep.sources] == [
        cb.generate(ports=2, slack=(1, 2), seed=n) for n in (5, 6)
    ]
    assert groups[3].sweep.options.repeats == 4
    assert [group.saved.parameters for group in planned({"slack": [[1, 2], "2,3.5"]})] == [
        {"slack": "1,2"},
        {"slack": "2,3.5"},
    ]


def test_a_groups_folder_follows_its_values_and_not_their_spelling():
    [alone] = planned({"load": 1, "ports": 3}, algorithms=["sebf"])
    wider = planned({"ports": [2, 3], "load": [1.0], "max-size": 5, "seeds": 9}, time_limit=[60, 9])
    assert [group.saved.folder == alone.saved.folder for group in wider] == [False, False, True, False]
    assert len({group.saved.folder for group in wider}) == 4


@pytest.mark.parametrize("name", ["coflows", "load", "deadlines", "predictions"])
def test_the_shipped_files_pass_the_check(name):
    groups = planned_groups(read_design(ROOT / "experiments" / f"{name}.toml", print), InProcess(), print)
    assert len(groups) >= 4 and all(
        len(group.sweep.sources) >= 20 and group.sweep.options.algorithms for group in groups
    )
