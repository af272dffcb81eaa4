"""The built-in algorithms, and how a name on the command line becomes an algorithm."""

from __future__ import annotations

import difflib
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from coflowbench.algorithms import (
    block_rounding,
    grouping,
    local_search,
    lp_orders,
    online,
    primal_dual,
    simple_orders,
    stretching,
)
from coflowbench.algorithms.declaration import ONE_SWITCH, Algorithm, program
from coflowbench.algorithms.programs.command import Program
from coflowbench.core.errors import InputError
from coflowbench.core.problem import Problem
from coflowbench.core.usercode import UserCode, from_callable, from_reference

FUNCTIONS: tuple[Callable[..., Any], ...] = (
    lp_orders.fukunaga,
    lp_orders.fukunaga_matching,
    lp_orders.hypergraph,
    lp_orders.alternating_tree,
    block_rounding.rohwedder_schnaars,
    lp_orders.shafiee_ghaderi,
    primal_dual.ahmadi,
    primal_dual.sincronia,
    grouping.qiu_stein_zhong,
    stretching.stretch,
    simple_orders.sebf,
    simple_orders.scf,
    simple_orders.ncf,
    simple_orders.lcf,
    simple_orders.fifo,
    local_search.local_search,
    online.online_sebf,
    online.online_sincronia,
    online.aalo,
    online.varys,
    online.fair,
    online.proportional_fairness,
    online.blindflow,
)
"""The built-in algorithms, in the order in which they are listed. Each declares the rest beside its code."""
ON_HIGHS = (local_search.local_search,)
"""These call HiGHS, although they take no `solver`."""
ENTRY_POINTS = "coflowbench.algorithms"
PROGRAM = re.compile(r"(?:([^=]*)=)??exec:(.*)", re.DOTALL)
Request = str | Callable[..., Any] | Algorithm
"""How a user names an algorithm."""


def built_in(function: Callable[..., Any]) -> Algorithm:
    """One that asks for nothing that tells it of its variant can only schedule the plain switch."""
    code = UserCode(function.__name__, module=function.__module__)
    found = Algorithm(function.__name__, code, built_in=True, calls_solver=function in ON_HIGHS).as_declared_by(
        function
    )
    if inspect.signature(function).parameters.keys().isdisjoint({"fit", "schedules", "problem"}):
        return replace(found, supports=found.supports | ONE_SWITCH)
    return found


BUILT_IN = {algorithm.name: algorithm for algorithm in map(built_in, FUNCTIONS)}


def installed() -> dict[str, Algorithm]:
    """The algorithms that other packages register."""
    from importlib.metadata import entry_points

    return {
        point.name: Algorithm(point.name, UserCode(point.attr, module=point.module), source=point.value)
        for point in entry_points(group=ENTRY_POINTS)
        if point.name not in BUILT_IN and point.attr
    }


def resolve(
    requests: Iterable[Request],
    problem: Problem,
    own: Mapping[str, Algorithm],
    special: Mapping[str, Algorithm],
) -> list[Algorithm]:
    """`own` has the built-in algorithms of the problem's variant, and `special` those of all variants.

    No plug-in is run: `Algorithm.described` fills in the rest.
    """
    return distinct(algorithm for request in requests for algorithm in _lookup(request, problem, own, special))


def distinct(algorithms: Iterable[Algorithm]) -> list[Algorithm]:
    """Each algorithm once, under a name that no other has. A program counts once for each name that it is given."""
    chosen: dict[str, Algorithm] = {}
    seen = set()
    for algorithm in algorithms:
        identity = (algorithm.code, algorithm.name) if isinstance(algorithm.code, Program) else algorithm.code
        if identity not in seen:
            seen.add(identity)
            taken = {*chosen, "exact", *(() if algorithm.built_in else BUILT_IN)}
            names = [algorithm.name, *(f"{algorithm.name}-{n}" for n in range(2, len(taken) + 2))]
            name = next(name for name in names if name not in taken)
            chosen[name] = replace(algorithm, name=name)
    return list(chosen.values())


def _named(algorithm: Algorithm) -> Algorithm:
    if not algorithm.name and isinstance(algorithm.code, Program):
        return replace(algorithm, name=algorithm.code.default_name)
    return algorithm


def _lookup(
    request: Request, problem: Problem, own: Mapping[str, Algorithm], special: Mapping[str, Algorithm]
) -> list[Algorithm]:
    if isinstance(request, str) and (named := PROGRAM.fullmatch(request)):
        request = program(named[2], named[1])
    if isinstance(request, Algorithm):
        return [_named(request)]
    if callable(request):
        code = from_callable(request)
        return [Algorithm(code.function.strip("<>"), code)]
    if not isinstance(request, str):
        raise InputError(f"an algorithm is a name, a function or a program, not {request!r:.60}")
    if request in (first := {**BUILT_IN, **own}):
        return [first[request]]
    if ":" in request or request.endswith(".py"):
        code = from_reference(request)
        return [Algorithm(code.function, code)]
    known = {**first, **installed(), **own}
    if request == "all":
        return [each for each in known.values() if not each.unsupported(problem)]
    known = {**special, **known}  # those of other variants are refused with the reason
    if request not in known:
        close = difflib.get_close_matches(request.lower(), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else "`coflowbench algorithms` lists them"
        raise InputError(f"unknown algorithm {request!r}; {hint}")
    return [known[request]]
