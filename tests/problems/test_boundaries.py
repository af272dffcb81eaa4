"""The shared layers do not ask which variant they have, and an algorithm says which ones it supports."""

import pytest
from conftest import SMALL
from oracles import ROOT
from questions import questions

import coflowbench as cb

PACKAGE = ROOT / "coflowbench"
EXEMPT = {
    ("core/objective.py", "digest"): "an objective reads its own declaration",
    ("core/objective.py", "origin"): "an objective reads its own declaration",
    ("core/objective.py", "offset"): "it defines how the two weighted sums differ",
    ("core/rate_schedule.py", "pieces_of"): "it is the conversion between two classes of schedule",
    ("optimum/search/rate_optimum.py", "join"): "within one search with rates, some groups' schedules are in rounds",
    ("optimum/search/groups.py", "_add_up"): "within one search with rates, only one in rounds can be the next start",
    ("certificates/on_time.py", "__init__"): "it is the verifier of the deadline problems alone",
    ("certificates/on_time.py", "not_in_whole_rounds"): "it is the verifier of the deadline problems alone",
    ("certificates/switches/completion.py", "bound"): "it is the verifier of parallel switches alone",
    ("commands/verify.py", "suits_a_folder"): "it refuses the options of a problem with a folder, which has its own",
    ("commands/search/command.py", "run_search"): "it hands on whether candidates need deadlines at all",
}
"""Each of these functions may ask once."""
ASKING = [
    "if options.rates: pass",
    "x = 1 if result.problem.switches > 1 else 2",
    "x = not problem.speeds",
    "x = [r for r in results if r.assign]",
    "x = TITLES[problem.rates]",
    "x = getattr(problem, 'rates') and 1",
    "if problem.fabric.whole_flows: pass",
    "if problem.changed(): pass",
    "match problem.assign:\n case 'flow': pass",
    "def f(rates: bool): return 1 if rates else 2",
    "def f(o): n, shared = 1, o.rates; return 1 if shared else 2",
    "x = variant.problem == Problem()",
    "x = objective.uses_deadlines",
    "f(shift=getattr(objective, 'counts_from_release'))",
    "x = name == CCT",
    "x = name != objective.COMPLETION",
    "x = {one, other} == {COMPLETION, CCT}",
    "x = name in ('makespan', 'other')",
    "x = objective.name == 'a name that does not exist yet'",
    "x = run.objective.startswith('on')",
    "x = scored is OBJECTIVE",
    "x = scored in WEIGHTED_SUMS",
    "x = scored == objective_named(name)",
    "x = {CCT: 1}.get(name)",
    "x = {'cct': 1, 'completion': 2}[name]",
    "match name:\n case 'on-time': pass",
    "x = isinstance(schedule, SwitchSchedule)",
    "x = isinstance(schedule, int | cb.Schedule)",
    "x = isinstance(scored, (int, WeightedSum))",
    "x = issubclass(type(variant), Deadlines)",
    "x = isinstance(variant.schedules, WithRates)",
    "x = type(schedule) is RateSchedule",
    "x = type(schedule).__name__ == 'Timetable'",
    "x = hasattr(schedule, 'switch')",
    "match schedule:\n case RateSchedule(): pass",
]
NOT_ASKING = [
    "x = variant.has_lp and objective.maximised",
    "x = stored.objective != problem.objective",
    "read(path, rates=options.rates)",
    "def f(objective: str = COMPLETION): pass",
    "assert isinstance(times, Timetable)",
    "x = isinstance(answer, AnySchedule)",
    "x = {'cct': cell.cct, 'slowdown': cell.slowdown}",
]


@pytest.mark.parametrize("source", ASKING + NOT_ASKING)
def test_each_form_of_the_question_is_seen(source):
    assert len(questions(source)) == (source in ASKING)


def test_nothing_outside_the_problems_asks_which_one_it_has():
    names = [path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py")]
    asking = [
        (name, function)
        for name in names
        if not name.startswith("problems/")
        for function in questions((PACKAGE / name).read_text(encoding="utf-8")).values()
    ]
    assert sorted(asking) == sorted(EXEMPT)


@cb.algorithm(guarantee=9, supports={"objective": "cct"}, guarantee_for={"objective": "cct", "rates": [False, True]})
def as_given(instance):
    return instance.coflows


def test_an_algorithm_declares_its_problems_and_where_its_guarantee_holds():
    star = cb.read(SMALL / "star-3.csv")
    with pytest.raises(cb.InputError, match="as_given needs --objective cct"):
        cb.gap(star, as_given)
    cells = cb.gap(star, [as_given, "sincronia"], objective="cct", rates=True).algorithms
    assert [(cell.guarantee, cell.within_guarantee) for cell in cells.values()] == [(9, True), (None, None)]
    with pytest.raises(cb.InputError, match="and not 'rate'"):
        cb.algorithm(supports={"rate": True})


def test_a_schedule_in_rounds_has_pieces_too():
    instance = cb.Instance([cb.Coflow("c", [("a", "x", 3)], release=2)])
    schedule = cb.solve(instance, "sebf", rates=True)
    assert schedule.exact and list(schedule.pieces()) == [("c", "a", "x", 2, 5, 1)]
