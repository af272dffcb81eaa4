"""Measurements in a process of their own: python -m benchmarks.contenders NAME SECONDS FILE...

It prints a line of JSON for each file. The clock covers building the model and solving it, but not imports or
reading the file. Every contender has one thread.
"""

import json
import math
import runpy
import sys
import time
from pathlib import Path

import coflowbench as cb

ROOT = Path(__file__).parent.parent


def search():
    """The order search, from the incumbent that the primal-dual order gives."""
    from coflowbench.algorithms.primal_dual import sincronia
    from coflowbench.core.limits import TimeLimit
    from coflowbench.optimum.search.in_rounds import order_optimum

    def run(instance, seconds):
        time_limit = TimeLimit(seconds)
        found = order_optimum(sincronia(instance), time_limit)
        return found.lower, found.schedule.cost

    return run


def literal():
    """The paper's integer program on HiGHS."""
    from coflowbench.core.limits import TimeLimit
    from coflowbench.solvers.dispatch import solve_model

    build = runpy.run_path(str(ROOT / "models" / "paper_ip.py"))["build"]

    def run(instance, seconds):
        time_limit = TimeLimit(seconds)
        found = solve_model(build(instance), "highs", time_limit)
        return math.ceil(max(found.bound, 0) - 1e-6), round(found.objective) if found.x is not None else math.inf

    return run


def cpsat():
    """A tightened time-indexed model on CP-SAT, which cannot share a process with HiGHS."""
    from ortools.sat.python import cp_model

    def run(instance, seconds):
        started, model = time.perf_counter(), cp_model.CpModel()
        on_port, ends = {}, []
        for i, release in enumerate(instance.releases.tolist()):
            flows = instance.flows_of(i)
            rounds = range(release + 1, int(instance.last_rounds[flows].max()) + 1)
            running = {t: model.new_bool_var("") for t in rounds}  # the coflow is not complete before round t
            for t in rounds[1:]:
                model.add_implication(running[t], running[t - 1])
            for f in flows:
                sends = {t: model.new_bool_var("") for t in rounds if t <= instance.last_rounds[f]}
                model.add(sum(sends.values()) == int(instance.size[f]))
                for t, x in sends.items():
                    model.add_implication(x, running[t])
                    for port in (instance.src[f], instance.dst[f]):
                        on_port.setdefault((port, t), []).append(x)
            ends.append(model.new_int_var(int(instance.solo_completions[i]), rounds[-1], ""))
            model.add(ends[-1] == release + sum(running.values()))
        for sends in on_port.values():
            model.add_at_most_one(sends)
        model.minimize(sum(int(w) * end for w, end in zip(instance.weights, ends, strict=True)))
        solver = cp_model.CpSolver()
        solver.parameters.num_workers = 1
        solver.parameters.max_time_in_seconds = max(0.01, seconds - (time.perf_counter() - started))
        found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
        return solver.best_objective_bound, solver.objective_value if found else math.inf

    return run


def _lp_method(solve):
    """`solve` takes an instance and a time limit. Compiled code is loaded before the clock starts."""
    import coflowbench.lp.interior  # noqa: F401
    from coflowbench.core.limits import OutOfTime, TimeLimit

    def run(instance, seconds):
        try:
            value = solve(instance, TimeLimit(seconds)).value
        except OutOfTime:
            return 0, math.inf
        return value.lower, value.upper

    return run


def bracket():
    """The LP as `gap` solves it."""
    from coflowbench.lp.value import solve_lp

    to_one_percent()  # loads the compiled code
    return _lp_method(solve_lp)


def to_one_percent():
    from coflowbench.lp.value import solve_lp

    run = _lp_method(lambda instance, time_limit: solve_lp(instance, time_limit, 0.01))
    run(cb.generate("uniform", coflows=30, ports=6), 60)
    return run


def in_the_cct():
    """The LP's ends less the releases, which is the harder objective for a relative width."""
    from coflowbench.core.limits import TimeLimit
    from coflowbench.core.objective import CCT, offset
    from coflowbench.lp.value import solve_lp

    def run(instance, seconds):
        shift = offset(instance, CCT)
        value = solve_lp(instance, TimeLimit(seconds), offset=shift).times.value
        return value.lower - shift, value.upper - shift

    to_one_percent()  # loads the compiled code
    return run


def full():
    from coflowbench.lp.bracket import grid_fits
    from coflowbench.lp.value import solve_full

    run = _lp_method(solve_full)
    return lambda instance, seconds: (
        run(instance, seconds) if grid_fits(instance, instance.last_rounds.max()) else (0, math.inf)
    )


def _on_the_grid(own_method):
    from coflowbench.lp import bracket, interior, value

    interior.suits = lambda _: own_method
    return _lp_method(
        lambda instance, time_limit: bracket.solve_bracket(
            value.first_bracket(instance), time_limit, 1e-6, 0, "highs", lambda _: None
        )
    )


def interior():
    return _on_the_grid(True)


def highs_grid():
    return _on_the_grid(False)


def first_order():
    from coflowbench.lp.enclosure import first_bracket
    from coflowbench.lp.large_scale import solve_large_scale

    return _lp_method(
        lambda instance, time_limit: solve_large_scale(first_bracket(instance), time_limit, 1e-6, 0, lambda _: None)
    )


def full_lp():
    """The full reduced LP, by HiGHS's interior point method without crossover, its fastest setting."""
    from coflowbench.core.limits import TimeLimit
    from coflowbench.solvers.dispatch import solve
    from coflowbench.solvers.models.catalogue import build_model
    from coflowbench.solvers.through_pyomo import compile_model

    def run(instance, seconds):
        program, _ = compile_model(build_model("time-indexed", instance))
        found = solve(program, "highs", TimeLimit(seconds), vertex=False)
        return max(found.bound, 0), found.objective

    return run


def first_fit():
    """The primal-dual order, first fit and the checker."""
    from coflowbench.algorithms.primal_dual import sincronia

    return lambda instance, _: (0, sincronia(instance).cost)


if __name__ == "__main__":
    name, seconds, *paths = sys.argv[1:]
    run = globals()[name]()
    run(cb.generate("dense", coflows=3, ports=2, max_size=2), 10)  # lets the libraries finish loading
    for path in paths:
        instance = cb.read(path)
        started = time.perf_counter()
        lower, upper = run(instance, float(seconds))
        print(json.dumps({"lower": float(lower), "upper": float(upper), "seconds": time.perf_counter() - started}))
