"""Which stages run, where, and what is left when none may finish."""

import contextlib

import pytest
from conftest import MEDIUM, InProcess
from oracles import recount, tiny

import coflowbench as cb
from coflowbench.commands import tasks
from coflowbench.commands.gap.study import Start, study_gap
from coflowbench.commands.options import Options
from coflowbench.core import first_fit
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.search.in_rounds import order_optimum
from coflowbench.problems.rounds import optimum
from coflowbench.problems.variant import Found
from coflowbench.workers.tasks import Outcome


class Logging(InProcess):
    def __init__(self, spare=None):
        self.stages, self._spare = [], spare

    def run(self, task, seconds, owner=""):
        self.stages.append(task.func)
        return super().run(task, seconds, owner)

    def spare(self):
        return contextlib.nullcontext(self._spare)


class NeverInTime(InProcess):
    def run(self, task, seconds, owner=""):
        return Outcome("timeout", message="too slow", seconds=seconds)


def test_a_spare_worker_takes_the_optimum_beside_the_lp():
    instance, options = cb.generate(coflows=3, max_size=2000, seed=1), Options(lp_tolerance=0.1)
    first = Logging(second := Logging())
    result = study_gap(instance, options, first)
    assert tasks.lp in first.stages and tasks.search not in first.stages
    assert tasks.search in second.stages and tasks.lp not in second.stages
    assert result.opt.certified and result.opt.exact == study_gap(instance, options, InProcess()).opt.exact


def test_an_open_optimum_is_verified_before_the_rest_of_the_time_goes_to_its_schedule(monkeypatch):
    instance, executor = cb.read(MEDIUM / "m04.csv"), Logging()
    best = cb.solve(instance)
    monkeypatch.setattr(optimum, "search_by_turns", lambda _, start, *__: order_optimum(start, TimeLimit(0)))
    monkeypatch.setattr(optimum, "anneal", lambda *_: best)
    result = study_gap(instance, Options(), executor, Start(solve_lp=False))
    assert executor.stages[2:5] == [tasks.search, tasks.certify, tasks.improve]
    assert result.opt.certified_lower == result.opt.lower < result.opt.upper == best.cost


@pytest.mark.parametrize("seed", range(8))
def test_when_every_stage_times_out_the_parent_runs_no_first_fit(seed, monkeypatch):
    monkeypatch.setattr(first_fit, "fit_flows", None)
    result = study_gap(tiny(seed), Options(), NeverInTime())
    assert 0 <= result.opt.lower <= result.opt.upper == recount(result.schedule)


class Lending(NeverInTime):
    """It has two idle cores. Only the search answers, with a bound of 0."""

    def __init__(self):
        self.tasks, self.idle = [], 2

    def run(self, task, seconds, owner=""):
        self.tasks.append(task)
        if task.func is tasks.search:
            return Outcome("ok", Found(0, task.args[0]))
        return super().run(task, seconds, owner)

    @contextlib.contextmanager
    def spare(self):
        lent = min(self.idle, 1)
        self.idle -= lent
        yield self if lent else None
        self.idle += lent


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize(("spacing", "cores"), [(3, 3), (0, None)])
def test_a_long_streams_schedule_gets_every_idle_core(rates, spacing, cores):
    instance = cb.Instance(cb.Coflow(n, [(n % 3, n % 4, 5)], release=spacing * n) for n in range(400))
    executor = Lending()
    study_gap(instance, Options.of(rates=rates), executor)
    first = next(task for task in executor.tasks if task.func in (tasks.improve, tasks.improve_stream))
    assert (first.args[2] if first.func is tasks.improve_stream else None, executor.idle) == (cores, 2)
