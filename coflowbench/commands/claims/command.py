"""`claims`: all of the paper's claims on each instance, and our conjecture."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Unpack

from coflowbench.algorithms.lp_orders import ascending
from coflowbench.commands.claims import inequalities
from coflowbench.commands.claims.inequalities import CONJECTURE, STATEMENTS, Claim, everywhere
from coflowbench.commands.inputs import Reader, Reading, Where
from coflowbench.commands.options import Options, options_from, prepare
from coflowbench.commands.progress import Listener
from coflowbench.commands.sweep import AnySources, Job, Sweep, run_sweeps, workers
from coflowbench.core.defaults import DEFAULT_LP_TOLERANCE, DEFAULT_SOLVER, DEFAULT_TIME_LIMIT
from coflowbench.core.errors import InputError
from coflowbench.core.first_fit import fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, point
from coflowbench.core.limits import OutOfTime, Skipped, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.formats.reading import Source
from coflowbench.formats.writing import write_instance
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import Stretch, safe_deadlines, sample_theta, to_matchings
from coflowbench.lp.solutions import FractionalSchedule
from coflowbench.lp.value import solve_lp
from coflowbench.problems.variant import FAST
from coflowbench.results.text import as_html
from coflowbench.workers.pool import Pool
from coflowbench.workers.tasks import Executor, Report, Status

NEED_BIPARTITE = ("section-3", "lemma-4", "theorem-5", "theorem-9", CONJECTURE)
MAX_EXPANDED = 20_000
"""Limit on flows times rounds, for the constructions that list every round."""
LPS = ("time-indexed", "cumulative")
# Shares of the time that is left, so that a hard step leaves time for the claims after it.
LP_SHARE, CUMULATIVE_SHARE = 0.3, 0.6  # the cumulative LP has no bracket to fall back on
MATCHING_SHARE, SEARCH_SHARE = 0.3, 0.25
DIGEST_LENGTH = 12
"""Enough of an instance's hash to keep two files apart."""


@dataclass(frozen=True)
class Claims(Mapping[str, Claim]):
    """One instance's claims, by name."""

    name: str
    path: str = ""
    status: Status = "ok"
    message: str = ""
    claims: dict[str, Claim] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Claim:
        return self.claims[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)

    def __repr__(self) -> str:
        verdicts = ", ".join(f"{name} {claim.cells()[0]}" for name, claim in self.items())
        return f"<Claims on {self.name!r}: {verdicts or self.message}>"

    def _repr_html_(self) -> str:
        rows = [[name, STATEMENTS[name], *claim.cells()] for name, claim in self.items()]
        reasons = [f"{name}: {claim.message}" for name, claim in self.items() if claim.message]
        return as_html([["claim", "statement", "verdict", "left side", "right side"], *rows], reasons)

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"name": self.name, "path": self.path, "status": self.status}
        record |= {"message": self.message} if self.message else {}
        record["notices"] = list(self.notices)
        return record | {"claims": {name: claim.to_json() for name, claim in self.claims.items()}}


def claims(
    instance: Instance | Where,
    *,
    relaxation: str = "time-indexed",
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    solver: str = DEFAULT_SOLVER,
    lp_tolerance: float = DEFAULT_LP_TOLERANCE,
    jobs: int = 1,
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Claims:
    """Check the lemmas and theorems of Fukunaga's paper on one instance.

    This is the command `coflowbench claims`. The keywords that are not listed here are those of `gap`.

    Args:
        instance: An `Instance`, or the path of a file.
        relaxation: The LP whose solution is used: "time-indexed" or "cumulative".

    Returns:
        A mapping from each claim's name to a `Claim`, as in `claims(instance)["theorem-5"].holds`.
    """
    options = options_from(locals() | {"relaxations": checked_lp(relaxation)})
    instance = Reader(reading).instance(instance)
    with workers(jobs, memory_limit) as pool:
        return study_claims(instance, prepare(options, [], pool.local), pool.local)


def run_claims(sources: AnySources, options: Options, pool: Pool, listener: Listener, out: Path | None) -> list[Claims]:
    """The same for many instances, as the command line takes them. A counterexample is saved in `out`."""
    sweep = ClaimsSweep(sources, prepare(options, [], pool.local), listener, out)
    with listener.running([sources]):
        run_sweeps([sweep], pool)
    return sweep.finished


class ClaimsSweep(Sweep[Claims]):
    def __init__(self, sources: AnySources, options: Options, listener: Listener, out: Path | None) -> None:
        super().__init__(sources, options, listener)
        self._out = out

    def job(self, source: Source, instance: Instance) -> Job:
        return partial(study_claims, instance, self.options)

    def record(self, source: Source, work: Claims) -> Claims:
        return replace(work, path=source.path, notices=list(source.notices))

    def failure(self, source: Source) -> Claims:
        return Claims(source.name, source.path, "error", source.error)

    def save(self, source: Source, work: Claims, record: Claims) -> Claims:
        """A counterexample to the conjecture is announced and saved at once, whatever happens to the rest."""
        notify = self.listener.notify
        if source.instance and record[CONJECTURE].holds is False:
            deadlines = ",".join(map(str, record[CONJECTURE].witness["deadlines"]))
            notify(
                f"COUNTEREXAMPLE to our deadline conjecture: {source.path}. The solver finds no perfect matching of H "
                f"for the deadlines {deadlines}. Please report it. It is no failed check."
            )
            if self._out:
                path = self._out / f"counterexample-{source.instance.digest[:DIGEST_LENGTH]}.json"
                write_instance(source.instance, path, None, notify)
                notify(f"Saved as {path}. The LP solution goes into claims.json beside it.")
            else:
                notify("With --out DIR, the instance and its LP solution are saved.")
        return record


def checked_lp(name: str) -> str:
    if name not in LPS:
        raise InputError(f"--relaxation: the claims are about {' or '.join(LPS)}, not {name!r}")
    return name


def study_claims(instance: Instance, options: Options, executor: Executor) -> Claims:
    instance.require_whole()
    outcome = executor.run(partial(_check_all, instance, options), options.time_limit)
    found = outcome.value or {}
    open_claim = Claim(message=outcome.message)  # for those that the task did not reach
    return Claims(
        instance.name,
        "",
        outcome.status,
        outcome.message,
        {name: replace(found.get(name, open_claim), conjecture=name == CONJECTURE) for name in STATEMENTS},
    )


def _check_all(instance: Instance, options: Options, time_limit: TimeLimit, report: Report) -> dict[str, Claim]:
    """Solve the LP, and check each claim on its solution. It reports after each, so a timeout loses only the rest."""
    found = {
        name: Claim(applicable=False, message="it needs a bipartite graph")
        for name in NEED_BIPARTITE
        if not instance.bipartite
    }
    if instance.has_releases:
        found.setdefault("theorem-9", Claim(applicable=False, message="it needs identical release times"))
    report(found)
    if options.relaxations == ("cumulative",):
        from coflowbench.lp.relaxations import cumulative_solution

        x, c = cumulative_solution(instance, options.solver, time_limit.share(CUMULATIVE_SHARE))
        value = point(sum((w * mean for w, mean in zip(instance.weights, c, strict=True)), Fraction(0)))
    else:
        lp = solve_lp(instance, time_limit.share(LP_SHARE), options.lp_tolerance, options.solver)
        x, c, value = lp.primal.by_flow(), list(lp.primal.means), lp.value
    checks = _Checks(x, c, value, options, time_limit)
    for name, check in checks.cheapest_first().items():
        if name not in found:
            try:
                found[name] = check()
            except (OutOfTime, Skipped) as error:
                found[name] = Claim(message=str(error))
            report(found)
    return found


class _Checks:
    """Feeds the claims with one LP solution. Those about deadlines get the averaged, best and sampled ones."""

    def __init__(
        self, x: FractionalSchedule, c: list[Fraction], value: Interval, options: Options, time_limit: TimeLimit
    ) -> None:
        """`x` is the LP's solution, `c` has each coflow's completion time in it, and `value` is the LP's value."""
        self.x, self.c, self.value = x, c, value
        self.options, self.time_limit = options, time_limit
        self.instance = x.instance
        self.stretch = Stretch(x)
        self.order = ascending(c)
        self.rounded = fit_order(self.instance, self.order)  # the schedule of Algorithm 1
        self.expandable = self.instance.n_flows * 2 * max(c, default=0) <= MAX_EXPANDED

    def cheapest_first(self) -> dict[str, Callable[[], Claim]]:
        return {
            "lemma-6": lambda: inequalities.lemma_6(self.rounded, self.order),
            "lemma-7": lambda: inequalities.lemma_7(self.instance, self.c, self.order),
            "theorem-8": lambda: inequalities.theorem_8(self.rounded, self.value),
            "lemma-3-repaired": lambda: inequalities.lemma_3_repaired(
                self.stretch, self.c, self.stretch.averaged() if self.expandable else None
            ),
            "lemma-3": self._lemma_3,
            "theorem-9": lambda: everywhere(
                inequalities.theorem_9(fit_order(self.instance, ascending(d)), d) for d in self._deadlines
            ),
            "theorem-5": self._theorem_5,
            "lemma-4": self._lemma_4,
            "section-3": self._section_3,
            CONJECTURE: self._conjecture,
        }

    @cached_property
    def _thetas(self) -> list[Fraction]:
        return [self.stretch.best_theta(), sample_theta(self.options.seed)]

    @cached_property
    def _deadlines(self) -> list[list[int]]:
        return [safe_deadlines(self.c), *map(self.stretch.deadlines, self._thetas)]

    def _matching(self, deadlines: list[int]) -> Schedule | None:
        return RoundHypergraph(self.instance, deadlines).perfect_matching(
            self.options.solver, self.time_limit.share(MATCHING_SHARE)
        )

    def _lemma_3(self) -> Claim:
        """As printed, it can fail for the time-indexed LP. That is on record, so there it is no failed check."""
        claim = inequalities.lemma_3(self.stretch, self.c)
        if claim.holds is not False:
            return claim
        return replace(self._with_solution(claim), known=self.options.relaxations != ("cumulative",))

    def _conjecture(self) -> Claim:
        """First fit often meets the deadlines, at any size."""
        graph = RoundHypergraph(self.instance, safe_deadlines(self.c), copies=1)
        claim = inequalities.deadline_conjecture(graph, self.rounded)
        if not claim.holds:
            matching = graph.perfect_matching(self.options.solver, self.time_limit.share(MATCHING_SHARE))
            claim = inequalities.deadline_conjecture(graph, matching)
        return claim if claim.holds else self._with_solution(claim)

    def _with_solution(self, claim: Claim) -> Claim:
        pieces = [
            {"flow": self.instance.flow_name(f), "rounds": [a, b], "units": str(x)}
            for f, a, b, x in self.x.pieces()
            if x
        ]
        solution = {
            "value": str(self.value.upper),
            "optimal": self.value.exact is not None,
            "c": dict(zip(self.instance.ids, map(str, self.c), strict=True)),
            "x": pieces,
        }
        return replace(claim, witness=claim.witness | {"lp_solution": solution})

    def _lemma_4(self) -> Claim:
        for theta in self._thetas:
            if fault := inequalities.infeasibility(self.stretch.stretched(theta)):
                return Claim(False, message=fault)
        return everywhere(
            inequalities.lemma_4(
                RoundHypergraph(self.instance, d),
                self._matching(d),
                self.options.solver,
                self.time_limit.share(SEARCH_SHARE),
            )
            for d in self._deadlines
        )

    def _theorem_5(self) -> Claim:
        matching = self._matching(safe_deadlines(self.c))
        variant = self.options.variant
        found = variant.search(
            self.rounded, FAST, self.options.solver, self.time_limit.share(SEARCH_SHARE), lambda _: None
        )
        opt = Interval(max(found.bound, variant.easy_bound(self.instance, self.value.lower)), found.schedule.cost)
        return inequalities.theorem_5(opt, self.value, matching)

    def _section_3(self) -> Claim:
        if ((self.x.last - self.x.first + 1).sum(dtype=float)) > MAX_EXPANDED:
            raise Skipped(f"too large: the LP solution has over {MAX_EXPANDED:,} pairs of a flow and a round")
        return inequalities.section_3(self.x, to_matchings(self.x, self.time_limit))
