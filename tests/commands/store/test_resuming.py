"""Another run into an --out folder computes only what is missing, and loses nothing."""

import json
import shutil
from fractions import Fraction

import pytest
from conftest import MEDIUM, SMALL, InProcess
from oracles import ROOT, brute_force, tiny

import coflowbench as cb
from coflowbench.commands import tasks
from coflowbench.commands.gap.resuming import Resuming
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.store.writing import Store
from coflowbench.core.limits import Skipped
from coflowbench.formats.reading import Source
from coflowbench.problems.rounds.variant import Rounds
from coflowbench.problems.variant import Found

TRAP = cb.read(SMALL / "half-integral.csv")
NO_TIME = 1e-9


@pytest.fixture
def run(tmp_path, monkeypatch):
    """One instance into the folder, in this process. `run.computed` names what that ran."""

    def watch(name, label):
        original = getattr(tasks, name)

        def watched(*arguments, **more):
            run.computed.add(label(*arguments))
            return original(*arguments, **more)

        monkeypatch.setattr(tasks, name, watched)

    watch("lp", lambda *_: "LP")
    watch("search", lambda *_: "optimum")
    watch("model", lambda model, *_: model if isinstance(model, str) else "model")
    watch("algorithm", lambda chosen, *_: chosen.name)

    def run(instance, *algorithms, models=(), **more):
        run.computed, run.notices = set(), []
        options = prepare(Options.of(**more), algorithms, InProcess(), models)
        sweep = Resuming(Store(tmp_path / "out", options), options, notify=run.notices.append)
        source = Source("", instance)
        result = sweep.recall(source) or sweep.keep(source, sweep.job(source)(InProcess()))
        assert cb.verify(tmp_path / "out").failures == []
        [run.stored] = (each for each in cb.load_results(tmp_path / "out") if each.digest == instance.digest)
        return result

    return run


@pytest.mark.parametrize("objective", ["completion", "cct"])
def test_adding_an_algorithm_runs_only_that_and_keeps_the_others(run, objective):
    first = run(TRAP, "sebf", "sincronia", objective=objective, relaxations=("ordering",), cross_check=True)
    second = run(TRAP, "fukunaga", "sebf", objective=objective)
    assert run.computed == {"fukunaga"} and (second.lp, second.opt) == (first.lp, first.opt)
    assert (list(second.algorithms), second.relaxations, second.cross_check) == (["fukunaga", "sebf"], {}, None)
    assert run.stored.algorithms == first.algorithms | second.algorithms
    assert (run.stored.relaxations, run.stored.cross_check) == (first.relaxations, first.cross_check)
    afresh = study_gap(TRAP, prepare(Options.of(objective=objective), ["fukunaga", "sebf"], InProcess()), InProcess())
    assert second.algorithms == afresh.algorithms


def test_columns_follow_the_order_that_was_asked_for(run):
    run(TRAP, "sebf", "fifo", "lcf", relaxations=("ordering", "parallel"))
    result = run(TRAP, "lcf", "sebf", relaxations=("parallel", "ordering"))
    assert not run.computed and [*result.algorithms, *result.relaxations] == ["lcf", "sebf", "parallel", "ordering"]
    assert list(run.stored.algorithms) == ["lcf", "fifo", "sebf"]


def test_each_part_keeps_its_own_settings(run):
    run(TRAP, "sebf", "fifo")
    for algorithms, options, computed in (
        (["sebf"], {"seed": 1}, {"sebf"}),
        (["fifo"], {"time_limit": 30}, set()),
        (["sebf", "fifo"], {"seed": 1}, {"fifo"}),
        (["fifo"], {"seed": 1, "time_limit": 90}, {"fifo"}),
        ([], {"relaxations": ("parallel",)}, {"parallel"}),
        ([], {"exact": "time-indexed"}, {"optimum"}),
        ([], {"cross_check": True}, {"optimum"}),
    ):
        assert run(TRAP, *algorithms, **options).opt.certified
        assert run.computed == computed | set(Rounds.starters if "optimum" in computed else ()), options


def test_an_optimum_is_taken_up_again_only_for_a_narrower_one(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Rounds, "search", lambda self, incumbent, *_: Found(self.easy_bound(TRAP), incumbent))
        wide = run(TRAP, opt_tolerance=0.9, lp=False).opt
    width = float(wide.upper / wide.lower - 1)
    assert run(TRAP, opt_tolerance=width + 0.01, time_limit=600, lp=False).opt == wide and not run.computed
    assert run(TRAP, opt_tolerance=width - 0.01, lp=False).opt.lower > wide.lower and "optimum" in run.computed
    assert run(TRAP).opt.exact == 23 and "LP" in run.computed


@pytest.mark.parametrize("seed", range(4))
def test_a_longer_limit_finishes_what_was_open(run, seed):
    instance = tiny(seed, coflows=5, units=12)
    assert run(instance, "sincronia", time_limit=NO_TIME).lp.lower is None
    result = run(instance, "fukunaga")
    assert result.opt.certified and result.opt.exact == brute_force(instance) and result.lp.exact is not None
    assert run.stored.algorithms["sincronia"].status == "timeout"
    assert run(instance, "sincronia").algorithms["sincronia"].within_guarantee and run.computed == {"sincronia"}


@pytest.mark.parametrize("objective", ["completion", "cct"])
def test_a_run_that_does_worse_leaves_every_bound_as_it_was(run, monkeypatch, objective):
    """A longer limit can go either way on a busy machine. Here the second run gets nowhere."""
    instance = cb.generate("dense", coflows=5, ports=3, max_size=400, max_release=300, seed=1)

    def fail(*_, **__):
        raise Skipped("busy")

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "certify", fail)
        first = run(instance, "sincronia", lp_tolerance=0.01, objective=objective)
    assert first.lp.exact is None and first.opt.certified_lower < first.opt.lower
    for name in ("lp", "search"):
        monkeypatch.setattr(tasks, name, fail)
    second = run(instance, "fifo", time_limit=600, lp_tolerance=1e-12, exact="time-indexed", objective=objective)
    assert (second.lp, second.opt.lower, second.opt.upper) == (first.lp, first.opt.lower, first.opt.upper)


def test_a_changed_model_replaces_its_value(run, tmp_path):
    file = tmp_path / "mine.py"
    shutil.copy(ROOT / "models" / "paper_lp.py", file)
    assert run(TRAP, models=[str(file)]).relaxations["mine"].value.exact == Fraction(37, 2)
    file.write_text("def build(instance):\n    raise ValueError\n")
    assert run(TRAP, models=[str(file)]).relaxations["mine"].value.status == "error"


def test_nothing_is_built_on_a_result_that_fails_verification(run, tmp_path):
    run(TRAP, "sebf")
    [file] = tmp_path.glob("out/*/certificate.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"optimum": []}))
    assert run(TRAP, "fifo").opt.certified and "optimum" in run.computed
    assert "fails verification" in run.notices[0]


def test_a_lack_of_memory_is_not_taken_for_damage(run, cli, tmp_path, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    run(TRAP, "sebf")
    monkeypatch.setattr("coflowbench.formats.schedules.schedule_csv.read_bytes", exhaust)
    assert "best.csv: out of memory" in cli("verify", "out", code=2).err
    options = prepare(Options(), ["sebf", "fifo"], InProcess())
    sweep = Resuming(Store(tmp_path / "out", options), options, notify=print)
    result = sweep.keep(Source("", TRAP), sweep.job(Source("", TRAP))(InProcess()))
    assert result.opt.certified and result.algorithms["sebf"].cost == 23
    assert "out of memory" in result.algorithms["fifo"].message
    assert list(cb.load_results(tmp_path / "out")[0].algorithms) == ["sebf"]


def test_a_folder_of_the_last_release_is_built_on(run, tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "1" / "results", tmp_path / "out")
    result = run(cb.read(MEDIUM / "m02.csv"), "fukunaga-matching")
    assert run.computed == {"fukunaga-matching"} and result.opt.certified_lower == 369
    assert list(run.stored.algorithms) == ["fukunaga", "sincronia", "sebf", "local-search", "fukunaga-matching"]


def test_the_command_says_what_it_built_on(cli):
    cli("gap", SMALL / "s04.csv", "-a", "sebf", "--out", "out")
    run = cli("gap", SMALL / "s04.csv", "-a", "fifo", "--out", "out")
    assert "building on 1 saved before" in run.err and "sebf" not in run.out
    assert "3 valid" in cli("verify", "out").out
