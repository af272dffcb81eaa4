"""--completions and --epoch-ms."""

import json
import warnings
from collections import Counter
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest
import stepwise
from conftest import SMALL
from oracles import ports_of, tiny

import coflowbench as cb
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.commands.audit import audit
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.schedules.completions import Reported, read_completions
from coflowbench.optimum.search import completion_times as deadlines
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.running import run_algorithm

TRACE = "4 3\n1 0 1 0 1 1:2.0\n2 10300 1 0 1 2:4.0\n3 10480 1 0 1 3:1.0\n"
SIMULATED = "sharingAlgo: SEBF\nJOB-1 0.0 16.0 1\nJOB-2 10240.0 10280.0 1\nJOB-3 10240.0 10248.0 1\n6.4E1\n"


def verdict(instance, times):
    try:
        return audit(instance, Reported(Path("times.csv"), times), TimeLimit()).note
    except cb.InvalidSchedule as error:
        return f"no: {error}"


def port_conditions_hold(instance, times):
    coflows = [c for c in instance.coflows if c.flows]
    for begin, end in ((a.release, times[b.id]) for a in coflows for b in coflows):
        loads = Counter()
        for flow in (f for c in coflows if c.release >= begin and times[c.id] <= end for f in c.flows):
            loads.update(dict.fromkeys(ports_of(instance, flow), flow.size))
        if loads and max(loads.values()) > end - begin:
            return False
    return True


def test_the_verdict_agrees_with_a_plain_lp_and_else_with_the_port_conditions(monkeypatch):
    seen = Counter()
    for seed in range(150):
        instance, random = tiny(seed, coflows=5, units=12, bipartite=seed % 5 > 0), Random(seed)
        times = {
            c: max(0, t - Fraction(random.randint(0, 2), 3)) for c, t in cb.first_fit(instance).completions.items()
        }
        seen[possible := stepwise.possible(instance, times)] += 1
        assert verdict(instance, times).startswith("possible with rates: exactly" if possible else "no: "), seed
        with monkeypatch.context() as patch:
            patch.setattr(deadlines, "MAX_AMOUNTS", 0)
            assert verdict(instance, times).startswith(
                "not ruled out" if port_conditions_hold(instance, times) else "no"
            )
    assert min(seen[True], seen[False]) > 20


def test_the_times_of_a_simulation_in_floats_are_possible():
    for seed in range(4):
        instance = cb.generate("mapreduce", coflows=12, ports=5, max_release=20 * (seed % 2), seed=seed)
        times = run_algorithm(BUILT_IN["varys"], instance, variant_of(Problem(rates=True))).completions
        assert verdict(instance, {name: Fraction(repr(time)) for name, time in times.items()}).startswith("possible")


def test_a_no_names_its_witness():
    instance = cb.Instance([cb.Coflow("p", [("a", "x", 2)], release=1), cb.Coflow("q", [("a", "y", 3)], release=2)])
    assert "1 coflow ends before it arrives: coflow 'q' arrives at 2 and ends at 1" in verdict(
        instance, {"p": 3, "q": 1}
    )
    assert "coflow 'q' arrives at 2 and ends at 4, but has 3 units" in verdict(instance, {"p": 9, "q": 4})
    assert "input 'a' would have to carry 5 units in the window from time 1 to 5" in verdict(instance, {"p": 4, "q": 5})
    assert "coflow 'q' has no completion time" in verdict(instance, {"p": 4})
    assert "no coflow 'r'" in verdict(instance, {"p": 3, "q": 6, "r": 1})
    assert "to within 1e-09" in verdict(instance, {"p": Fraction("2.9999999999999996"), "q": 6})


def test_a_late_arrival_gets_no_more_tolerance_than_an_early_one():
    late = 10**11
    instance = cb.Instance([cb.Coflow("p", [("a", "x", 2)]), cb.Coflow("q", [("a", "x", 30)], release=late)])
    a_float = Fraction("2.0000000000000004")
    assert "but has 30 units" in verdict(instance, {"p": a_float, "q": late + 29})
    assert verdict(instance, {"p": a_float, "q": late + 30}).startswith("possible")
    assert 0 < variant_of(Problem()).objective.safe_value(cb.solve(instance, "fair", rates=True)) - (late + 32) < 1e-6


def test_the_lp_sees_what_no_port_alone_does():
    flows = {"first": ("a", "y", 0), "second": ("b", "x", 1), "across": ("a", "x", 0)}
    instance = cb.Instance([cb.Coflow(name, [(u, v)], release=r) for name, (u, v, r) in flows.items()])
    times = {"first": 1, "second": 2, "across": 2}
    assert port_conditions_hold(instance, times)
    assert verdict(instance, times).endswith("too short: input 'a' from 0 to 1, output 'x' from 1 to 2")


@pytest.fixture
def simulated(tmp_path):
    (tmp_path / "trace.txt").write_text(TRACE)
    (tmp_path / "sebf.txt").write_text(SIMULATED)


def test_shifted_arrivals_are_recognised_and_can_be_repeated(cli, simulated, tmp_path):
    asked = ("verify", "trace.txt", "--completions", "sebf.txt")
    refusal = cli(*asked, code=1).err
    assert "2 coflows end before they arrive" in refusal and "--epoch-ms 10240" in refusal
    checked = cli(*asked, "--epoch-ms", 10240, "--format", "json").first
    assert checked["weighted_cct"] == 8 and checked["message"] == "possible with rates: exactly, by LP"
    assert cli(*asked, "--epoch-ms", 10240, "--unit", 0.5, "--first", 2, "--format", "json").first["weighted_cct"] == 14
    with warnings.catch_warnings(action="ignore"):
        assert cb.read(tmp_path / "trace.txt", epoch_ms=100).releases.tolist() == [0, 1275, 1300]  # 10300 ends an epoch
    assert "must be above 0" in cli(*asked, "--epoch-ms", 0, code=2).err


def test_times_in_other_rounds_than_the_instances_are_pointed_out(simulated, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        coarse = cb.read(tmp_path / "trace.txt", unit=2)
    [checked] = cb.verify(coarse, completions=tmp_path / "sebf.txt").instances
    assert "starts coflow '2' at 1280, but it arrives at 644" in checked.message


def test_gap_ranks_a_file_as_reported(cli, simulated, tmp_path):
    asked = ("gap", "trace.txt", "--completions", "sebf.txt", "--objective", "cct", "--out", "saved")
    assert "impossible times" in cli(*asked, "-a", "aalo", code=1).err
    asked += ("--epoch-ms", 10240)
    cell = cli(*asked, "-a", "aalo", "--format", "json").first["algorithms"]["sebf"]
    assert (cell["cost"], cell["ratio"]["exact"], cell["reported"], cell["cct"]["median"]) == (8, "1", True, 2)
    assert "sebf-reported* is reported, not checked" in cli(*asked, "-a", "sebf").out
    [saved] = tmp_path.glob("saved/*/result.json")
    assert json.loads(saved.read_text())["format"] == "coflowbench-result/3"
    assert set(cb.load_results(tmp_path / "saved")[0].algorithms) == {"aalo", "sebf", "sebf-reported"}
    assert "times beyond the port conditions" in cli("verify", "saved").out
    assert "of one instance" in cli("gap", SMALL, "--completions", "sebf.txt", code=2).err


def test_reported_times_never_become_a_bound(tmp_path):
    path = SMALL / "half-integral.csv"
    times = cb.solve(path, rates=True).completions
    (tmp_path / "mine.csv").write_text("Completion;Coflow\n" + "".join(f"{t};{c}\n" for c, t in times.items()))
    result = cb.gap(cb.read(path), [], completions=tmp_path / "mine.csv", out=tmp_path / "saved")
    assert (result.opt.exact, result.algorithms["mine"].ratio.exact) == (23, Fraction(22, 23))
    assert cb.verify(tmp_path / "saved") and cb.verify(path, completions=tmp_path / "mine.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SIMULATED.replace("6.4E1", "70"), "line 5: the sum of CCTs is given as 70"),
        (SIMULATED.replace("JOB-3", "JOB-2"), "line 4: coflow '2' has a second completion time"),
        (SIMULATED + "JOB-4 8", "line 6: truncated"),
        ("coflow,completion\n1,soon\n", "line 2: completion 'soon' is not a number"),
        ("coflow,completion\n1,-2\n", "line 2: completion -2 is negative"),
        ("coflow;completion\n1;1,000\n", "line 2: completion 1,000 is ambiguous"),
        ("coflow,cct\n1,2\n", "line 1: expected a header with the columns coflow, completion, or CoflowSim's"),
    ],
)
def test_a_damaged_file_is_explained(text, cause, cli, simulated, tmp_path):
    (tmp_path / "sebf.txt").write_text(text)
    assert f"sebf.txt, {cause}" in cli("verify", "trace.txt", "--completions", "sebf.txt", code=2).err


@pytest.mark.parametrize(
    "text",
    [
        "Our run\n\nCoflow;Completion\n1;2,5\n\n2;1280\n",
        "completion coflow\n5/2 1\n1280 2\n",
        "sharingAlgo: SEBF\rJOB-1 0.0 20.0\rJOB-2 0.0 1.024E4\r",
    ],
)
def test_times_are_read_as_people_save_them(text, tmp_path):
    (tmp_path / "times.txt").write_bytes(text.encode())
    assert read_completions(tmp_path / "times.txt", ReadingOptions()).completions == {"1": 2.5, "2": 1280}


@pytest.mark.slow
def test_coflowsims_published_results_need_its_earlier_arrivals(traces, cli):
    if not (path := traces.parent / "public" / "coflowsim" / "sebf.txt").exists():
        pytest.skip("CoflowSim's results are not here")
    asked = ("verify", traces / "FB2010-1Hr-150-0.txt", "--completions", path, "--format", "json")
    assert "443 coflows end before they arrive" in cli(*asked, code=1).err
    checked = cli(*asked, "--epoch-ms", 10240).first
    assert checked["weighted_cct"] == 1_875_746 and checked["message"].startswith("not ruled out: the port conditions")
