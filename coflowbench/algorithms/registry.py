"""The built-in algorithms, and how a name on the command line becomes an algorithm."""

from __future__ import annotations

import difflib
import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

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
from coflowbench.algorithms.declaration import ONE_SWITCH, Algorithm, declared_program, program, require_name
from coflowbench.algorithms.parameters import PLACEHOLDER, parse_keywords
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
# PROGRAM matches exec:COMMAND, with or without NAME= before it. NAMED matches NAME=REST for any other algorithm.
PROGRAM = re.compile(r"(?:([^=]*)=)??exec:(.*)", re.DOTALL)
NAMED = re.compile(r"([^=(:/\\]*)=(.*)", re.DOTALL)
CALLED = re.compile(r"(.*?:[\w.]+|[\w.+-]+(?=.*\)\s*\Z))\s*(\(.*)", re.DOTALL)
"""A function's reference or a plain name, and then its keywords. A path may have parentheses of its own."""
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
    """Each algorithm once, under a name that no other has. It counts once for each name and each set of keywords."""
    chosen: dict[str, Algorithm] = {}
    seen = set()
    for algorithm in algorithms:
        given_name = algorithm.name if algorithm.is_named or isinstance(algorithm.code, Program) else ""
        identity = algorithm.code, given_name, algorithm.keywords_text, tuple(algorithm.swept)
        if identity not in seen:
            seen.add(identity)
            # A name that is taken gets the first free suffix of -2, -3 and so on. The name "exact" is reserved, and so
            # is each built-in algorithm's.
            owns_its_name = algorithm.built_in and not algorithm.is_named
            taken = {*chosen, "exact", *(() if owns_its_name else BUILT_IN)}
            names = [algorithm.name, *(f"{algorithm.name}-{n}" for n in range(2, len(taken) + 2))]
            name = next(name for name in names if name not in taken)
            chosen[name] = replace(algorithm, name=name)
    return list(chosen.values())


def with_values(request: Request, values: Mapping[str, Any]) -> Request:
    """For an experiment's sweep: `{alpha}` in a function's keywords or in a command becomes the value of alpha."""
    if isinstance(request, str) and (command := PROGRAM.fullmatch(request)):
        request = declared_program(Program.parse(command[2], values), command[1])
    if isinstance(request, Algorithm) and isinstance(request.code, Program):
        used = {name: values[name] for name in request.code.parameters if name in values}
        return replace(_named(request), code=request.code.with_values(used), swept=used)
    if isinstance(request, str):
        mentioned = PLACEHOLDER.findall(_parts(request).keywords)
        if used := {name: value for name, value in values.items() if name in mentioned}:
            return replace(_from_text(request, {}, {}, used), swept=used)
    return request


def _named(algorithm: Algorithm) -> Algorithm:
    """A program without a name is called after its script or its executable."""
    if not algorithm.name and isinstance(algorithm.code, Program):
        return replace(algorithm, name=algorithm.code.default_name)
    return algorithm


def _lookup(
    request: Request, problem: Problem, own: Mapping[str, Algorithm], special: Mapping[str, Algorithm]
) -> list[Algorithm]:
    """The algorithms that one request stands for. Only "all" gives more than one."""
    if isinstance(request, str) and (named := PROGRAM.fullmatch(request)):
        request = program(named[2], named[1])
    if isinstance(request, Algorithm):
        return [_named(request)]
    if callable(request):
        code = from_callable(request)
        return [Algorithm(code.function.strip("<>"), code)]
    if not isinstance(request, str):
        raise InputError(f"an algorithm is a name, a function or a program, not {request!r:.60}")
    if request == "all":
        return [each for each in {**BUILT_IN, **installed(), **own}.values() if not each.unsupported(problem)]
    return [_from_text(request, own, special, {})]


class _RequestParts(NamedTuple):
    """Of a text such as two=mine.py:rule(alpha=2). The first and the last may be missing."""

    name: str | None
    reference: str
    keywords: str  # with its parentheses


def _parts(request: str) -> _RequestParts:
    name = None
    is_a_path = os.path.isfile(request.partition(".py:")[0] + ".py")  # which may have an = of its own
    if not is_a_path and (named := NAMED.fullmatch(request)):
        name, request = named[1].strip(), named[2].strip()
    called = CALLED.fullmatch(request)
    return _RequestParts(name, called[1], called[2]) if called else _RequestParts(name, request, "")


def _from_text(
    request: str, own: Mapping[str, Algorithm], special: Mapping[str, Algorithm], values: Mapping[str, Any]
) -> Algorithm:
    """The algorithm of a text such as two=mine.py:rule(alpha=2), with that name and those keywords."""
    name, reference, keywords = _parts(request)
    found = _referred_to(reference, own, special)
    if keywords:
        found = replace(found, keywords=parse_keywords(keywords, values))
    if found.built_in and found.keywords:
        raise InputError(f"{found.name} is built in, and has no parameter {next(iter(found.keywords))!r} or any other")
    if name is None or (found.built_in and name == found.name):
        return found
    require_name(name)
    if found.built_in and name in {*BUILT_IN, *special}:
        raise InputError(f"{name} is another built-in algorithm, so give {found.name} another name")
    return replace(found, name=name, is_named=True)


def _referred_to(reference: str, own: Mapping[str, Algorithm], special: Mapping[str, Algorithm]) -> Algorithm:
    """A built-in one comes first, then a file or a module, and then one that is installed or of another variant."""
    if reference in (first := {**BUILT_IN, **own}):
        return first[reference]
    if ":" in reference or reference.endswith(".py"):
        code = from_reference(reference)
        return Algorithm(code.function, code)
    if reference == "all":
        raise InputError("all stands for many algorithms, so it takes no name and no parameters")
    known = {**special, **first, **installed(), **own}  # those of other variants are refused with the reason
    if reference not in known:
        close = difflib.get_close_matches(reference.lower(), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else "`coflowbench algorithms` lists them"
        raise InputError(f"unknown algorithm {reference!r}; {hint}")
    return known[reference]
