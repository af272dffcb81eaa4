"""Coflow instances: immutable, checked at construction and held in arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints, frozen, ranges
from coflowbench.core.coflow import Amount, Coflow, Flow, whole_sizes
from coflowbench.core.digest import digest_of
from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import FlowTable, normalised
from coflowbench.core.weights import exact_text

COFLOW_FIELDS = ("ids", "weights", "releases", "deadlines", "listings", "arrivals")
FLOW_FIELDS = ("owner", "src", "dst", "size")
"""The fields of `Instance` that have an entry for each coflow, and for each flow. The others describe the whole."""


def _optional_fields(n_coflows: int) -> dict[str, Any]:
    """The fields that most instances do not use, with the values that they then have."""
    return {
        "deadlines": (None,) * n_coflows,
        "deadline_fault": None,
        "deadline_moved": None,
        "scale": Fraction(1),
        "listings": ((),) * n_coflows,
        "arrivals": (None,) * n_coflows,
        "round_ms": None,
    }


Listing = tuple[tuple[int, int], ...]
"""A coflow's flows as its file lists them: each one's place among the added-up flows, and its own size."""


class Instance:
    """The input of a scheduling problem: some coflows on a switch, or on a general graph. It is immutable.

    Each argument becomes an attribute of the same name. Flows that repeat within a coflow add up, and flows of size
    zero are dropped.

    Args:
        coflows: The `Coflow` objects, with distinct ids. Algorithms break ties by their order.
        name: The name of its row in results.
        bipartite: If true, an input and an output with one label are different ports. If false, a label is one node,
            whether it sends or receives.

    Raises:
        InputError: Two coflows have one id, or the instance is beyond the limits on size.
    """

    # The arrays below are the package's working form, and are not public. Flows are numbered coflow by coflow, in order
    # of first appearance. Ports are plain nodes 0, 1, ..., and on a switch the inputs come first. The arrays hold
    # integers. So if a size or a release is fractional, they and `deadlines` count in a finer unit, `scale` of the
    # user's units. Whatever a user sees, `coflows` and all costs included, is in the user's units.
    name: str
    bipartite: bool
    ids: tuple[str, ...]
    weights: tuple[Fraction, ...]
    releases: Ints
    deadlines: tuple[Fraction | None, ...]
    deadline_fault: str | None  # why the file's deadlines could not be read; see `require_deadlines`
    deadline_moved: str | None  # names a deadline that reading has put off to its release, which keeps it unmet
    scale: Fraction  # 1 / N, and 1 unless a size or a release is fractional
    listings: tuple[Listing, ...]  # empty unless the file numbers its flows, and some were added up; see `as_listed`
    arrivals: tuple[Fraction | None, ...]  # in rounds, as the file has them, where --epoch-ms has moved the release
    round_ms: Fraction | None  # how long a round is, if the input says so
    owner: Ints  # flow -> coflow
    src: Ints  # flow -> node
    dst: Ints
    size: Ints
    labels: tuple[str, ...]  # node -> label

    def __init__(self, coflows: Iterable[Coflow], name: str = "instance", *, bipartite: bool = True) -> None:
        coflows = list(coflows)
        if not all(isinstance(coflow, Coflow) for coflow in coflows):
            raise InputError("an instance is made of Coflow objects")
        # Labels and sizes are numbered as they first appear, so that a row is four integers even if its size is a
        # fraction.
        codes: dict[str, int] = {}
        amounts: dict[Amount, int] = {}
        rows = [
            (
                i,
                codes.setdefault(f.src, len(codes)),
                codes.setdefault(f.dst, len(codes)),
                amounts.setdefault(f.size, len(amounts)),
            )
            for i, coflow in enumerate(coflows)
            for f in coflow.flows
        ]
        owner, src, dst, amount = np.array(rows, dtype=np.int64).reshape(-1, 4).T
        built = instance_from_fractions(
            [c.id for c in coflows],
            [c.weight for c in coflows],
            [c.release for c in coflows],
            [c.deadline for c in coflows],
            amounts=list(amounts),
            amount=amount,
            owner=owner,
            src=src,
            dst=dst,
            labels=list(codes),
            name=name,
            bipartite=bipartite,
        )
        self.__dict__.update(built.__dict__)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an Instance is immutable")

    def __getstate__(self) -> dict[str, Any]:
        return {key: self.__dict__[key] for key in Instance.__annotations__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_optional_fields(len(state["ids"])))
        self.__dict__.update({k: frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.digest_with_deadlines == other.digest_with_deadlines

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        units = exact_text(self.in_user_units(self.units))
        return f"<Instance {self.name!r}: {self.n_coflows} coflows, {self.n_flows} flows, {units} units>"

    @cached_property
    def coflows(self) -> tuple[Coflow, ...]:
        """The coflows, in input order."""
        label = self.labels.__getitem__
        sizes = self.all_in_user_units(self.size)
        flows = list(map(Flow, map(label, self.src.tolist()), map(label, self.dst.tolist()), sizes))
        coflows = []
        for i, release in enumerate(self.all_in_user_units(self.releases)):
            coflow = Coflow(self.ids[i], (), self.weights[i], release)
            own = tuple(flows[self.offsets[i] : self.offsets[i + 1]])
            coflow.__dict__.update(flows=own, deadline=self.user_deadlines[i])  # checked already
            if not self.bipartite:  # by itself, a coflow would take a node for an input and an output
                coflow.__dict__["bottleneck"] = self.in_user_units(int(self.bottlenecks[i]))
            coflows.append(coflow)
        return tuple(coflows)

    def in_user_units(self, value: Any) -> Any:
        """A size or a time of the arrays as the user counts it. A float stays one, and other numbers stay exact."""
        if self.scale == 1:
            return value
        if isinstance(value, float):
            return value / self.scale.denominator
        exact = Fraction(int(value.numerator), int(value.denominator)) * self.scale
        return int(exact) if exact.denominator == 1 else exact

    def all_in_user_units(self, values: np.ndarray) -> list[Any]:
        return values.tolist() if self.scale == 1 else list(map(self.in_user_units, values.tolist()))

    @cached_property
    def user_deadlines(self) -> tuple[Fraction | None, ...]:
        return tuple(None if deadline is None else deadline * self.scale for deadline in self.deadlines)

    def require_whole(self) -> None:
        """Raise `InputError` unless the instance can be scheduled in whole rounds."""
        if self.scale != 1:
            raise InputError(
                f"{self.name!r} has fractional sizes or releases, which whole rounds cannot hold; "
                "give --rates, or read it with --unit and --round-ms to round them up"
            )

    @property
    def n_coflows(self) -> int:
        return len(self.ids)

    @property
    def n_flows(self) -> int:
        return len(self.size)

    @property
    def n_ports(self) -> int:
        return len(self.labels)

    @property
    def counts(self) -> dict[str, Any]:
        """For JSON, so fractional units are a float."""
        units = self.in_user_units(self.units)
        units = units if isinstance(units, int) else float(units)
        return {"coflows": self.n_coflows, "flows": self.n_flows, "units": units, "ports": self.n_ports}

    @cached_property
    def units(self) -> int:
        return int(self.size.sum())

    @cached_property
    def offsets(self) -> Ints:
        """Coflow i owns the flows offsets[i] to offsets[i + 1] - 1."""
        return frozen(np.searchsorted(self.owner, np.arange(self.n_coflows + 1)))

    def flows_of(self, coflow: int) -> range:
        return range(self.offsets[coflow], self.offsets[coflow + 1])

    @cached_property
    def degree(self) -> Ints:
        """Each port's total load."""
        total = np.bincount(self.src, self.size, self.n_ports) + np.bincount(self.dst, self.size, self.n_ports)
        return frozen(total)

    @cached_property
    def loads(self) -> Ints:
        """loads[i, p] is coflow i's load on port p. Dense, so look at its shape first on huge input."""
        cells = self.n_coflows * self.n_ports
        row = self.owner * self.n_ports
        total = np.bincount(row + self.src, self.size, cells) + np.bincount(row + self.dst, self.size, cells)
        return frozen(total.reshape(self.n_coflows, self.n_ports))

    @cached_property
    def bottlenecks(self) -> Ints:
        """Each coflow's largest port load."""
        row = self.owner * self.n_ports
        # Only the pairs of a coflow and a port that occur are added up, since `loads` may be too large to build.
        cells, cell = np.unique(np.concatenate([row + self.src, row + self.dst]), return_inverse=True)
        largest = np.zeros(self.n_coflows, dtype=np.int64)
        np.maximum.at(largest, cells // max(self.n_ports, 1), frozen(np.bincount(cell, np.tile(self.size, 2))))
        return frozen(largest)

    @cached_property
    def last_rounds(self) -> Ints:
        """The last round that each flow needs: r + deg(u) + deg(v) - d.

        Up to that round, other flows block its ports for at most deg(u) + deg(v) - 2d rounds, so
        anything later can move earlier. This holds for fractional schedules too.
        """
        return frozen(self.releases[self.owner] + self.degree[self.src] + self.degree[self.dst] - self.size)

    @cached_property
    def horizon(self) -> int:
        """Some optimal schedule ends by this round, as it need not idle after the last release."""
        return int(self.releases.max(initial=0)) + self.units

    @cached_property
    def first_release(self) -> int:
        """Among the coflows that have flows."""
        return int(self.releases[self.owner].min()) if self.n_flows else 0

    @cached_property
    def solo_completions(self) -> Ints:
        """When each coflow could complete at best, if it had the ports to itself."""
        return frozen(np.where(self.bottlenecks > 0, self.releases + self.bottlenecks, 0))

    @cached_property
    def has_releases(self) -> bool:
        """Whether the coflows that have flows differ in their release times."""
        return bool(self.n_flows and np.ptp(self.releases[self.owner]))

    @cached_property
    def has_deadlines(self) -> bool:
        return any(deadline is not None for deadline in self.deadlines)

    def require_deadlines(self) -> None:
        """Raise `InputError` if the file gave deadlines that are unusable. Call it before relying on `deadlines`.

        Reading does not fail on them, since most objectives ignore deadlines.
        """
        if self.deadline_fault is not None:
            raise InputError(self.deadline_fault)

    @cached_property
    def cost_unit(self) -> Fraction:
        """The cost, in the user's units, of delaying one of `whole_weights` by one round of the arrays."""
        return self.common_weight * self.scale

    @cached_property
    def common_weight(self) -> Fraction:
        """The largest number of which every weight is a whole multiple."""
        weights = self.counted_weights
        return Fraction(math.gcd(*(w.numerator for w in weights)) or 1, math.lcm(*(w.denominator for w in weights)))

    @cached_property
    def whole_weights(self) -> tuple[int, ...]:
        """The weights in multiples of `common_weight`."""
        top, bottom = self.common_weight.as_integer_ratio()
        return tuple(w.numerator * bottom // (w.denominator * top) for w in self.counted_weights)

    @cached_property
    def counted_weights(self) -> tuple[Fraction, ...]:
        """Zero for a coflow without flows, whose weight must not set the scale of anything."""
        return tuple(w if self.flows_of(i) else Fraction(0) for i, w in enumerate(self.weights))

    @cached_property
    def float_weights(self) -> Floats:
        return np.array([float(w) for w in self.counted_weights])

    @cached_property
    def relative_weights(self) -> Floats:
        """`whole_weights` as floats. Scaling all weights changes no bit of these, so ties fall the same way."""
        return np.array(self.whole_weights, dtype=float)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of everything but the name and the deadlines. Order counts, because algorithms break ties by it."""
        return self._digest(without={"name", "deadlines", "deadline_fault"})

    @cached_property
    def digest_with_deadlines(self) -> str:
        """The digest for objectives that use deadlines. It equals `digest` if there are none."""
        return self._digest(without={"name", "deadline_fault"})

    def _digest(self, without: set[str]) -> str:
        left_out = {*without, "deadline_moved", "listings", "arrivals", "round_ms"}
        fields = {key: value for key, value in self.__getstate__().items() if key not in left_out}
        return digest_of(fields, _optional_fields(self.n_coflows))

    @cached_property
    def n_inputs(self) -> int:
        """On a switch, the nodes below this number are the inputs."""
        return int(self.src.max(initial=-1)) + 1

    def port_name(self, node: int) -> str:
        side = "node" if not self.bipartite else "input" if node < self.n_inputs else "output"
        return f"{side} {self.labels[node]!r}"

    def flow_name(self, flow: int) -> str:
        src, dst = self.labels[self.src[flow]], self.labels[self.dst[flow]]
        return f"flow {src!r} -> {dst!r} of coflow {self.ids[self.owner[flow]]!r}"

    def select(self, coflows: Sequence[int], **changes: Any) -> Instance:
        """The instance of these coflows alone, in this order. Each keeps the order of its flows.

        A keyword replaces a field, as in `weights=[...]` with one entry for each chosen coflow.
        """
        fields, flows = self.__getstate__(), self.flows_in(coflows)
        for key in COFLOW_FIELDS:
            fields[key] = [fields[key][i] for i in coflows]
        for key in FLOW_FIELDS:
            fields[key] = fields[key][flows]
        if "releases" in changes:  # they no longer come from the file
            fields["arrivals"] = None
        fields["owner"] = np.repeat(np.arange(len(coflows)), np.diff(self.offsets)[list(coflows)])
        return instance_from_arrays(**fields | changes)

    def as_listed(self) -> Instance:
        """With the flows of `listings` apart again. That matters only where each flow takes a switch of its own."""
        if not any(self.listings):
            return self
        flows: list[int] = []
        sizes: list[int] = []
        for i, listing in enumerate(self.listings):
            own = self.flows_of(i)
            flows += [own[place] for place, _ in listing] or own
            sizes += [size for _, size in listing] or self.size[own].tolist()
        columns = {key: getattr(self, key)[flows] for key in FLOW_FIELDS} | {"size": np.array(sizes, dtype=np.int64)}
        return instance_from_arrays(**self.__getstate__() | columns | {"listings": None, "merge": False})

    @cached_property
    def first_alike(self) -> Ints:
        """For each flow, the first of its coflow between the same ports. That is itself, except after `as_listed`."""
        _, pair = np.unique(self.src * self.n_ports + self.dst, return_inverse=True)
        _, first, kind = np.unique(self.owner * self.n_flows + pair, return_index=True, return_inverse=True)
        return frozen(first[kind])

    @cached_property
    def has_repeats(self) -> bool:
        """Every instance that is written is asked, so one sort comes first. An overflow there can only cause doubt."""
        keys = np.sort((self.owner * self.n_ports + self.src) * self.n_ports + self.dst)
        return bool((keys[1:] == keys[:-1]).any() and (self.first_alike != np.arange(self.n_flows)).any())

    def flows_in(self, coflows: Sequence[int] | Ints) -> Ints:
        """The flows of these coflows, one coflow after the other."""
        chosen = np.asarray(coflows, dtype=np.int64)
        return ranges(self.offsets[chosen], self.offsets[chosen + 1])


def instance_from_arrays(
    ids: Sequence[str],
    weights: Sequence[Fraction],
    releases: Sequence[int],
    *,
    owner: Ints,
    src: Ints,
    dst: Ints,
    size: Ints,
    labels: Sequence[str],
    name: str,
    bipartite: bool = True,
    deadlines: Sequence[Fraction | None] | None = None,
    deadline_fault: str | None = None,
    deadline_moved: str | None = None,
    scale: Fraction = Fraction(1),
    listings: Sequence[Listing] | None = None,
    arrivals: Sequence[Fraction | None] | None = None,
    round_ms: Fraction | None = None,
    merge: bool = True,
) -> Instance:
    """Build an instance without an object for each flow.

    Row n sends size[n] units of coflow owner[n] from labels[src[n]] to labels[dst[n]]. Rows come in
    any order. Weights must have passed `exact_weight`. Repeated flows add up, unless `merge` is false.
    """
    if deadlines is None:
        deadlines = [None] * len(ids)
    if not len(ids) == len(weights) == len(releases) == len(deadlines):
        raise ValueError("each coflow needs one id, weight, release and deadline")
    table = normalised(FlowTable(owner, src, dst, size, labels), ids, releases, bipartite, merge=merge)
    instance = object.__new__(Instance)
    instance.__dict__.update(
        table._asdict(),
        name=str(name),
        bipartite=bipartite,
        ids=tuple(ids),
        weights=tuple(weights),
        releases=frozen(releases),
        deadlines=tuple(deadlines),
        deadline_fault=deadline_fault,
        deadline_moved=deadline_moved,
        scale=scale,
        listings=((),) * len(ids) if listings is None else tuple(listings),
        arrivals=(None,) * len(ids) if arrivals is None else tuple(arrivals),
        round_ms=round_ms,
    )
    return instance


def instance_from_fractions(
    ids: Sequence[str],
    weights: Sequence[Fraction],
    releases: Sequence[Amount],
    deadlines: Sequence[Fraction | None],
    *,
    amounts: Sequence[Amount],
    amount: Ints,
    **more: Any,
) -> Instance:
    """`instance_from_arrays` for numbers in the user's units. Row n has the size amounts[amount[n]].

    The scale is the coarsest on which all sizes and releases are whole, so equal instances get equal arrays.
    """
    steps, size = whole_sizes(amounts, amount, releases)
    instance = instance_from_arrays(
        ids,
        weights,
        [int(release * steps) for release in releases],
        deadlines=[None if deadline is None else deadline * steps for deadline in deadlines],
        size=size,
        scale=Fraction(1, steps),
        **more,
    )
    return _coarsened(instance)


def _coarsened(instance: Instance) -> Instance:
    """Repeated flows have been added up, which can make a coarser scale possible."""
    if instance.scale == 1:
        return instance
    common = math.gcd(instance.scale.denominator, *instance.size.tolist(), *instance.releases.tolist())
    if common == 1:
        return instance
    return instance.select(
        range(instance.n_coflows),
        size=instance.size // common,
        releases=(instance.releases // common).tolist(),
        deadlines=[None if deadline is None else deadline / common for deadline in instance.deadlines],
        scale=instance.scale * common,
        arrivals=instance.arrivals,
    )
