"""A MIP solver's bound proves an optimum only where its tolerances cannot matter."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import ROOT, brute_force, tiny
from switch_oracles import tiny_case

import coflowbench as cb
from coflowbench.commands.gap.evidence import Evidence
from coflowbench.commands.options import Options
from coflowbench.core.errors import Contradiction
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.lp.relaxations import model_value
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.deadlines import textbook as on_time_model
from coflowbench.problems.switches.loads import SearchState, SwitchWorkload
from coflowbench.problems.switches.makespan import MakespanSearch, makespan_of
from coflowbench.problems.variant import FAST, TEXTBOOK, Found
from coflowbench.solvers import dispatch, trust
from coflowbench.solvers.program import Builder
from coflowbench.workers.tasks import Outcome

CASES = ROOT / "tests" / "cases"
MAGNITUDES = (10, 10**3, 10**4, 10**6, 10**7, 10**9, 10**12)
"""A unit is more than the solver's tolerance in the first ones, about the same in the next, and less in the last."""


def search(instance, problem, method):
    variant = variant_of(problem)
    instance = variant.instance_of(instance)
    return variant.search(variant.schedules.one_at_a_time(instance), method, "highs", TimeLimit(30), lambda _: None)


def close_weights(instance, random):
    """Weights that differ only in their last digit, and sometimes releases at a Unix time."""
    size, start = random.choice(MAGNITUDES), random.choice([0, 1_700_000_000])
    coflows = (
        cb.Coflow(c.id, c.flows, size * random.randint(1, 2) + random.randint(-1, 1), start + c.release)
        for c in instance.coflows
    )
    return cb.Instance(coflows, bipartite=instance.bipartite)


def close_deadlines(random, rates):
    """Sizes and deadlines that are multiples of a large number, give or take one."""
    size, coflows = random.choice(MAGNITUDES[2:]), []
    for i in range(random.randint(6, 8)):
        pairs = {tuple(random.choices(range(3), k=2)) for _ in range(random.choice([1, 1, 2, 3]))}
        flows = [(*pair, size + random.choice([-1, 0, 0, 1])) for pair in sorted(pairs)]
        release = size * random.randint(0, 2)
        deadline = release + size * random.randint(min(len(flows), 2), 2) + random.choice([-1, 0, 1, 1])
        coflows.append(cb.Coflow(i, flows, random.choice([1, 1, 9]), release, deadline))
    return cb.Instance(coflows), Problem("on-time", rates)


def close_sizes(random, size):
    """Flows that nearly fill two switches evenly."""
    flows = ([("a", random.choice("xy"), size * random.randint(2, 3) + random.randint(-1, 1))] for _ in range(5))
    return cb.Instance(cb.Coflow(i, own) for i, own in enumerate(flows)), Problem("makespan", switches=2)


def on_switches(seed, random):
    instance, options = tiny_case(seed)
    return close_weights(instance, random), Problem.given("completion", 1, options["speeds"], options["assign"])


MODELS = {
    "rounds": lambda seed, random: (close_weights(tiny(seed), random), Problem()),
    "general graphs": lambda seed, random: (close_weights(tiny(seed, ports=4, bipartite=False), random), Problem()),
    "on time in rounds": lambda seed, random: close_deadlines(random, rates=False),
    "on time with rates": lambda seed, random: close_deadlines(random, rates=True),
    "switches": on_switches,
}


def true_interval(instance, problem):
    """By the certified method. It takes no general graphs, so brute force stands in for it there."""
    if not instance.bipartite:
        start = int(instance.releases.min())
        early = instance.select(range(instance.n_coflows), releases=(instance.releases - start).tolist())
        optimum = brute_force(early) + start * sum(c.weight for c in instance.coflows if c.flows)
        return optimum, optimum
    found, variant = search(instance, problem, FAST), variant_of(problem)
    return variant.confirmed_bound(found.schedule.instance, found.proof), variant.objective.of(found.schedule)


def compare(model, seeds):
    outcomes = Counter()
    for seed in seeds:
        instance, problem = MODELS[model](seed, Random(seed))
        objective = variant_of(problem).objective
        bound, value = true_interval(instance, problem)
        with trust.noted_doubts() as doubts:
            found = search(instance, problem, TEXTBOOK)
        assert not objective.is_better(value, found.bound), seed
        assert not objective.is_better(objective.of(found.schedule), bound), seed
        proved = found.bound == objective.of(found.schedule)
        assert proved or doubts, seed
        outcomes["proved" if proved else "open"] += 1
    return outcomes


@pytest.mark.parametrize("model", MODELS)
def test_no_textbook_model_proves_a_wrong_optimum(model, monkeypatch):
    monkeypatch.setattr(on_time_model, "MAX_CUTS", 0)  # so that the first bound of the rounded model is on trial
    outcomes = compare(model, range(30))
    assert outcomes["proved"] >= 8 and outcomes["open"] >= 3


@pytest.mark.parametrize("model", ["on time in rounds", "on time with rates"])
def test_cuts_close_what_the_rounding_leaves_open(model):
    assert compare(model, range(30)) == {"proved": 30}


@pytest.mark.slow
def test_the_makespan_programs_prove_no_wrong_optimum():
    """The time-indexed one has a variable for each round, so it takes only the smallest sizes."""
    outcomes = Counter()
    for seed, size in enumerate((2, *MAGNITUDES) * 3):
        instance, problem = close_sizes(Random(seed), size)
        bound, optimum = true_interval(instance, problem)
        assert bound == optimum
        bounds = SearchState(
            variant_of(problem).schedules.one_at_a_time(instance), makespan_of, Fraction, lambda _: None
        )
        MakespanSearch(SwitchWorkload(instance, problem.fabric), bounds, "highs", TimeLimit(30))._integer_programs()
        assert bounds.lower <= optimum <= bounds.upper, seed
        outcomes["open" if bounds.is_open else "proved"] += 1
        if size == 2:
            assert search(instance, problem, TEXTBOOK).bound == optimum, seed
            outcomes["time-indexed"] += 1
    assert outcomes["proved"] >= 6 and outcomes["open"] >= 6 and outcomes["time-indexed"] == 3


@pytest.mark.parametrize(("name", "optimum"), [("near-deadline.csv", 3), ("huge-deadlines.csv", 10)])
def test_data_near_the_tolerance_gets_its_true_optimum(name, optimum):
    options = {"objective": "on-time", "rates": True}
    [alone] = cb.gap(CASES / name, ["edf"], exact="time-indexed", **options)
    assert alone.opt.exact == optimum and not alone.opt.certified
    [both] = cb.gap(CASES / name, ["edf"], cross_check=True, **options)
    assert both.status == "ok" and both.opt.certified and both.opt.exact == optimum
    assert both.cross_check.exact == optimum


def test_an_optimum_that_the_tolerances_leave_open_says_why():
    instance = cb.Instance(cb.Coflow(i, [("a", "x", 2)], 10**12 + i) for i in range(3))
    result = cb.gap(instance, ["fifo"], exact="time-indexed")
    assert result.opt.lower < brute_force(instance) <= result.opt.upper
    assert result.opt.message == trust.COSTS_TOO_FINE


def test_large_numbers_with_a_common_unit_are_believed():
    unit, start = 10**11, 1_700_000_000_000
    instance = cb.Instance(cb.Coflow(i, [("a", "x", unit)], 1, start, start + 2 * unit) for i in range(3))
    assert search(instance, Problem("on-time", rates=True), TEXTBOOK).bound == 2


@pytest.mark.parametrize(
    ("row", "limit", "scaled"),
    [
        ([0.1, 0.2], 0.3, [1, 2]),
        ([1e-9, 2e-9], 3e-9, [1, 2]),
        ([1e12, 2e12], 0, [1, 2]),
        ([1 / 3, 1], 1, [1, 3]),
        ([1, 1], 1.999999, None),
        ([1e6, 1e6 + 1], 0, None),
        ([1, 1], 2 - 1e-13, None),
    ],
)
def test_each_constraint_is_scaled_to_whole_numbers(row, limit, scaled):
    builder = Builder()
    builder.entries(builder.rows(1, upper=limit).repeat(2), builder.columns(2, upper=1, integer=True), row)
    found = trust.in_whole_numbers(builder.build())
    assert (found and found.value.tolist()) == scaled


@pytest.mark.parametrize(("room", "exact"), [(1.9, -1), (1.9999999, None)])
def test_a_users_model_is_believed_by_the_same_rule(room, exact):
    model = pyo.ConcreteModel()
    model.z = pyo.Var(range(3), domain=pyo.Binary)
    model.cost = pyo.Objective(expr=-sum(model.z.values()))
    model.room = pyo.Constraint(expr=sum(model.z.values()) <= room)
    found = model_value(model, "highs", TimeLimit(10))
    assert found.value.exact == exact and bool(found.doubt) == (exact is None)


def test_a_hypergraph_gets_a_no_only_in_the_range():
    def two_in_one_window(size):
        instance = cb.Instance(cb.Coflow(name, [("a", "x", size)]) for name in "AB")
        return RoundHypergraph(instance, [2 * size - 1] * 2, copies=1).perfect_matching("highs", TimeLimit(10))

    assert two_in_one_window(1000) is None
    with pytest.raises(Skipped, match="tolerances could matter"):
        two_in_one_window(10**7)


@pytest.mark.parametrize("model", ["rounds", "on time in rounds", "switches"])
@pytest.mark.parametrize("lie", [{"bound": 1e17}, {"bound": np.inf, "infeasible": True, "x": None}])
def test_a_solver_that_contradicts_a_checked_schedule_is_caught(model, lie, monkeypatch):
    honest = dispatch._solve
    monkeypatch.setattr(dispatch, "_solve", lambda *given: replace(honest(*given), **lie))
    instance = cb.Instance(cb.Coflow(i, [("a", "x", 2)], deadline=3) for i in range(3))
    with pytest.raises(Contradiction, match="a checked schedule beats"):
        search(instance, MODELS[model](1, Random(1))[1], TEXTBOOK)


def test_a_cross_check_that_contradicts_its_own_schedule_makes_the_result_invalid():
    instance = cb.Instance([cb.Coflow("A", [("a", "x", 2)])])
    evidence = Evidence(instance, variant_of(Problem()))
    evidence.cross_check = Outcome("ok", Found(Fraction(3), cb.first_fit(instance)))
    result = evidence.result(Options(algorithms=()))
    assert result.status == result.cross_check.status == "invalid" and not result.opt.certified
