"""A verdict of `regress` does not depend on the clock, and `gap` marks the costs that do."""

import itertools
import json
from fractions import Fraction

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT

import coflowbench as cb
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.commands.gap.study import study_costs
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.regress.comparison import compare, study_pinned, updated
from coflowbench.core import clock
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import offset
from coflowbench.formats.records.baseline import read_baseline, write_baseline
from coflowbench.lp.enclosure import first_bracket
from coflowbench.lp.value import solve_lp
from coflowbench.results.records import Result, result_table
from coflowbench.results.summary import notes
from coflowbench.solvers import highs

LONG = cb.generate("sparse", coflows=9, ports=4, max_size=200, seed=1)
"""Its horizon is too long for the full LP, so its solution depends on how far the bracket is narrowed."""
TINY = cb.read(SMALL / "s04.csv")
SOME_AND_ALL = [["fukunaga", "local-search", "sebf"], pytest.param(["all"], marks=pytest.mark.slow)]


def by_digits(instance, lp):
    """An order that changes with the slightest change of the LP's solution or bounds."""
    return sorted(instance.coflows, key=lambda coflow: (lp.c[coflow.id] + lp.value.lower) * 10**9 % 1)


@pytest.fixture
def slow_down(monkeypatch):
    """A machine on which this many seconds pass between any two looks at the clock."""

    def install(seconds):
        looks = itertools.count()
        monkeypatch.setattr(clock, "now", lambda: seconds * next(looks))

    return install


class Project:
    """`regress` in this process, where the clock can be replaced."""

    def __init__(self, path):
        self.path = path

    def regress(self, instance, algorithms, update=False):
        options = prepare(Options(time_limit=1000), algorithms, InProcess())
        kind = options.problem, options.variant.file_version
        baseline = read_baseline(self.path, *kind) if self.path.exists() else {}
        trial = study_pinned(instance, options, baseline.get(instance.digest), update, InProcess())
        if update:
            write_baseline(self.path, updated(baseline, [trial], prune=False), *kind)
        names = {name: name for name in trial.result.algorithms}
        return {change.algorithm: change.verdict for change in compare([trial], baseline, names, Fraction(0))}

    def edit(self, *, raised=(), as_released=False):
        record = json.loads(self.path.read_text())
        for entry in record["instances"].values():
            for name in raised:
                entry["costs"][name] = str(int(entry["costs"][name]) + 1)
            if as_released:
                record["format"] = "coflowbench-baseline/1"
                for key in entry.keys() - {"name", "opt", "costs"}:
                    del entry[key]
        self.path.write_text(json.dumps(record))

    @property
    def entry(self):
        (entry,) = json.loads(self.path.read_text())["instances"].values()
        return entry


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "baseline.json")


def costs_of(algorithms):
    options = prepare(Options(time_limit=1000), algorithms, InProcess())
    return study_costs(LONG, options, InProcess(), Interval())


@pytest.mark.parametrize("algorithms", SOME_AND_ALL, ids=["some", "all"])
def test_the_same_code_gets_the_same_cost_on_any_machine(project, slow_down, algorithms):
    slow_down(20)
    project.regress(LONG, [*algorithms, by_digits], update=True)
    lower, upper = map(Fraction, project.entry["lp"]["value"])
    assert upper > 1.001 * lower, "the clock was meant to cut the LP short"
    for seconds in (0, 100):
        slow_down(seconds)
        assert set(project.regress(LONG, [*algorithms, by_digits]).values()) == {"same"}
    project.edit(raised=["fukunaga", "local-search", "by_digits"])
    verdicts = project.regress(LONG, ["fukunaga", "local-search", by_digits])
    assert set(verdicts.values()) == {"improved"}


@pytest.mark.parametrize("algorithms", SOME_AND_ALL, ids=["some", "all"])
def test_a_cost_that_the_clock_changed_says_so(slow_down, algorithms):
    slow_down(0)
    calm = costs_of([*algorithms, by_digits]).algorithms
    assert not any(cell.clock_dependent for cell in calm.values())
    changed = set()
    for seconds in (1, 10, 40):
        slow_down(seconds)
        result = costs_of([*algorithms, by_digits])
        marked = {name for name, cell in result.algorithms.items() if cell.clock_dependent}
        differing = {name for name, cell in result.algorithms.items() if cell.cost not in (None, calm[name].cost)}
        assert differing <= marked and "sebf" not in marked
        assert {name for name, text in zip(*result_table([result]), strict=True) if text.endswith("~")} == marked
        assert sum("~ marks" in note for note in notes([result])) == len(marked)
        saved = result.to_json()
        assert {name for name, cell in saved["algorithms"].items() if cell.get("clock_dependent")} == marked
        assert Result.from_json(saved).to_json() == saved
        changed |= differing
    assert len(changed) >= 3, "the clock was meant to change the roundings and the local search"


def test_running_out_of_time_is_a_timeout_and_never_a_cost(cli, tmp_path):
    cb.write(large := cb.generate("sparse", coflows=400, ports=40, max_size=100), tmp_path / "large.csv")
    entry = {"name": "large", "opt": ["0", str(10**9)], "costs": {"local-search": "1"}}
    record = {"format": "coflowbench-baseline/1", "instances": {large.digest: entry}}
    (tmp_path / "b.json").write_text(json.dumps(record))
    options = "--baseline", "b.json", "--time-limit", 0.01, "--format", "json"
    run = cli("regress", "large.csv", "-a", "local-search", *options, code=1)
    assert [(change["verdict"], change["cost"]) for change in run.json["changes"]] == [("timeout", None)]


def test_a_released_baseline_judges_only_the_costs_that_the_clock_cannot_have_changed(project, slow_down):
    names = ["fukunaga", "local-search", "sebf", "fukunaga-matching"]
    slow_down(20)
    project.regress(LONG, names, update=True)
    project.edit(raised=names, as_released=True)
    doubted = dict.fromkeys(names, "not comparable") | {"sebf": "improved"}
    assert project.regress(LONG, names) == doubted

    project.regress(LONG, ["fukunaga"], update=True)  # the others' costs are still not of the LP that is now kept
    project.edit(raised=["fukunaga"])
    assert project.regress(LONG, names) == doubted | {"fukunaga": "improved"}

    project.path.unlink()
    slow_down(0)
    project.regress(TINY, ["fukunaga"], update=True)
    project.edit(raised=["fukunaga"], as_released=True)
    assert project.regress(TINY, ["fukunaga"]) == {"fukunaga": "improved"}


def test_another_solver_changes_no_rounding_and_fails_no_run(project, monkeypatch):
    names = ["fukunaga", "hypergraph", "local-search"]
    project.regress(TINY, names, update=True)
    project.edit(raised=names)
    assert set(project.regress(TINY, names).values()) == {"improved"}
    monkeypatch.setattr(highs, "version", lambda: "99.0")
    assert project.regress(TINY, names) == dict.fromkeys(names, "not comparable") | {"fukunaga": "improved"}
    monkeypatch.delattr(highs.Highs, "solve")
    assert project.regress(TINY, ["fukunaga"]) == {"fukunaga": "improved"}


def test_a_cost_that_is_not_comparable_is_listed_and_passes(cli, project, tmp_path):
    arguments = "regress", SMALL / "s04.csv", "-a", "local-search", "--baseline", project.path
    cli(*arguments, "--update")
    assert "baseline/4" in project.path.read_text()
    project.edit(raised=["local-search"], as_released=True)
    run = cli(*arguments, "--junit", "r.xml")
    assert "1 not comparable" in run.out and "--update" in run.err and "<skipped" in (tmp_path / "r.xml").read_text()


def test_a_damaged_lp_solution_is_named(cli, project):
    arguments = "regress", SMALL / "s04.csv", "-a", "fukunaga", "--baseline", project.path
    cli(*arguments, "--update")
    text = project.path.read_text()
    for damage, code, cause in (('"c": ["1', 1, "baseline is damaged"), ('"c": ["-', 2, "line 3: damaged baseline")):
        project.path.write_text(text.replace('"c": ["', damage))
        assert cause in cli(*arguments, code=code).err


def test_a_plugin_that_loops_over_a_set_repeats():
    def in_set_order(instance):
        return list({coflow.id for coflow in instance.coflows})

    assert cb.solve(LONG, in_set_order).completions == cb.solve(LONG, in_set_order).completions


def test_prune_needs_update(cli):
    assert "--update" in cli("regress", SMALL, "-a", "sebf", "--baseline", "b.json", "--prune", code=2).err


@pytest.mark.slow
def test_a_rough_lp_solution_is_not_kept_in_silence(cli):
    arguments = "regress", ROOT / "datasets" / "hard" / "h09.csv", "-a", "fukunaga", "--baseline", "b.json", "--update"
    short = "--time-limit", 0.05, "--algorithm-time-limit", 60
    assert "h09: the baseline keeps a rough solution" in cli(*arguments, *short).err
    assert "rough" not in cli(*arguments).err


def test_an_instance_that_does_not_fit_the_problem_is_refused(project):
    fractional = cb.Instance([cb.Coflow("a", [(0, 0, Fraction(1, 3))])])
    with pytest.raises(cb.InputError, match="whole"):
        project.regress(fractional, ["sebf"])


def test_a_baseline_may_lack_an_algorithm_that_is_always_skipped_or_only_part_of_all(cli):
    arguments = "regress", SMALL / "s04.csv", "--baseline", "b.json", "-a", "sebf"
    cli(*arguments, "-a", "fukunaga-matching", "--update")
    assert "1 same, 1 skipped" in cli(*arguments, "-a", "fukunaga-matching").out
    assert "but not fifo; --update adds it" in cli(*arguments, "-a", "fifo", code=2).err
    verdicts = {
        each["algorithm"]: each["verdict"] for each in cli(*arguments, "-a", "all", "--format", "json").json["changes"]
    }
    assert (verdicts["sebf"], verdicts["fifo"]) == ("same", "new")


def test_the_quick_bracket_of_fractional_sizes_is_verified_and_scales():
    def bracket(size):
        instance = cb.Instance([cb.Coflow(n, [(0, 0, size * n)], n, 7 * size) for n in (1, 2, 3)])
        found = first_bracket(instance)
        ends = lp_lower(instance, found.dual.to_json()), lp_upper(instance, found.primal.to_json())
        assert ends == (found.value.lower, found.value.upper)
        return found.times.value.lower / size, found.times.value.upper / size, found.width(offset(instance, "cct"))

    assert bracket(Fraction(1, 4)) == bracket(1)


def test_the_lp_of_fractional_sizes_is_exact_and_in_the_users_units():
    def times_of(size):
        instance = cb.Instance([cb.Coflow(n, [(0, 0, size * n)], weight=n) for n in (1, 2)])
        return solve_lp(instance, TimeLimit()).times

    whole, quarters = times_of(1), times_of(Fraction(1, 4))
    assert 4 * quarters.value.exact == whole.value.exact
    assert {name: 4 * c for name, c in quarters.c.items()} == whole.c
