"""The built-in algorithms, and how a name on the command line becomes an algorithm."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from coflowbench.errors import InputError
from coflowbench.instance import Instance
from coflowbench.usercode import UserCode, from_callable, from_reference

ENTRY_POINTS = "coflowbench.algorithms"
DEFAULT = ("fukunaga", "sincronia", "sebf", "local-search")


@dataclass(frozen=True)
class Algorithm:
    """Its function takes an instance, and by name any of `lp`, `rng`, `solver`, `deadline` and `report`."""

    name: str
    code: UserCode
    summary: str = ""
    source: str = ""
    guarantees: tuple[Fraction | None, Fraction | None] = (None, None)  # without and with release times
    needs_lp: bool = False
    randomised: bool = False
    bipartite_only: bool = False
    built_in: bool = False
    effort: int = 1  # its relative share of the time limit

    def guarantee(self, instance: Instance) -> Fraction | None:
        return self.guarantees[instance.has_releases]

    @property
    def against_lp(self) -> bool:
        """Whether the guarantee holds against the time-indexed LP, and not just against the optimum."""
        return self.built_in and self.needs_lp


def _built_in(name: str, module: str, summary: str, source: str, factors: str = "", **traits: Any) -> Algorithm:
    plain, released = (Fraction(factor) if factor else None for factor in factors.partition(" ")[::2])
    code = UserCode(name.replace("-", "_"), module=f"coflowbench.algorithms.{module}")
    return Algorithm(name, code, summary, source, (plain, released), built_in=True, **traits)


_PAPER, _VARYS = "Fukunaga, APPROX 2022", "Chowdhury, Zhong, Stoica, SIGCOMM 2014"
_ROUNDING: dict[str, Any] = {"needs_lp": True, "bipartite_only": True, "effort": 2}
BUILT_IN = {
    algorithm.name: algorithm
    for algorithm in (
        _built_in("fukunaga", "lp_orders", "Algorithm 1: first fit by the LP's c", _PAPER, "4 5", needs_lp=True),
        _built_in("fukunaga-matching", "lp_orders", "Algorithm 2: first fit by deadline", _PAPER, "4", **_ROUNDING),
        _built_in("hypergraph", "matchings", "a perfect matching of H', by MIP", _PAPER, "4 4", **_ROUNDING),
        _built_in(
            "alternating-tree",
            "matchings",
            "Haxell's search on 3.25 copies",
            "Annamalai, Combinatorica 2018",
            "6.5 6.5",
            **_ROUNDING,
        ),
        _built_in(
            "rohwedder-schnaars",
            "block_rounding",
            "block rounding, reconstructed",
            "Rohwedder, Schnaars, ICALP 2025",
            "140/41 4.36",
            **_ROUNDING,
        ),
        _built_in(
            "shafiee-ghaderi",
            "lp_orders",
            "ordering LP's order, then first fit",
            "Shafiee, Ghaderi, ToN 2018",
            "4 5",
            effort=2,
        ),
        _built_in(
            "ahmadi",
            "primal_dual",
            "primal-dual order, then edge moving",
            "Ahmadi et al., Algorithmica 2020",
            "4 5",
            bipartite_only=True,
        ),
        _built_in("sincronia", "primal_dual", "BSSI order, then first fit", "Agarwal et al., SIGCOMM 2018", "4 5"),
        _built_in("sebf", "simple_orders", "smallest bottleneck, then first fit", _VARYS),
        _built_in("scf", "simple_orders", "shortest largest flow, then first fit", _VARYS),
        _built_in("ncf", "simple_orders", "fewest flows, then first fit", _VARYS),
        _built_in("lcf", "simple_orders", "least total size, then first fit", _VARYS),
        _built_in("fifo", "simple_orders", "earliest release, then first fit", _VARYS),
        _built_in(
            "local-search",
            "local_search",
            "order search on port bound and order LP",
            "this project",
            effort=6,
        ),
    )
}


def installed() -> dict[str, Algorithm]:
    """The algorithms that other packages register."""
    from importlib.metadata import entry_points

    return {
        point.name: Algorithm(point.name, UserCode(point.attr, module=point.module), source=point.value)
        for point in entry_points(group=ENTRY_POINTS)
        if point.name not in BUILT_IN and point.attr
    }


def resolve(requests: Iterable[str | Callable[..., Any]]) -> list[Algorithm]:
    """No plug-in is run here: `plugins.describe` fills in what it declares. Names are made distinct."""
    chosen: dict[str, Algorithm] = {}
    for algorithm in (algorithm for request in requests for algorithm in _lookup(request)):
        if all(other.code != algorithm.code for other in chosen.values()):
            taken = {*chosen, "exact", *(() if algorithm.built_in else BUILT_IN)}
            names = (algorithm.name + f"-{n}" * (n > 1) for n in range(1, len(taken) + 2))
            name = next(name for name in names if name not in taken)
            chosen[name] = replace(algorithm, name=name)
    return list(chosen.values())


def _lookup(request: str | Callable[..., Any]) -> list[Algorithm]:
    if callable(request):
        code = from_callable(request)
        return [Algorithm(code.function.strip("<>"), code)]
    if not isinstance(request, str):
        raise InputError(f"an algorithm is a name or a function, not {request!r:.60}")
    if request in BUILT_IN:
        return [BUILT_IN[request]]
    if ":" in request or request.endswith(".py"):
        code = from_reference(request)
        return [Algorithm(code.function, code)]
    known = BUILT_IN | installed()
    if request == "all":
        return list(known.values())
    if request not in known:
        close = difflib.get_close_matches(request.lower(), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else "`coflowbench algorithms` lists them"
        raise InputError(f"unknown algorithm {request!r}; {hint}")
    return [known[request]]
