"""The built-in online policies. Ties go to the earlier arrival, and then by input order."""

from __future__ import annotations

from bisect import bisect_right
from functools import partial

import numpy as np

from coflowbench.algorithms.declaration import UNKNOWN, online
from coflowbench.algorithms.primal_dual import MAX_ENTRIES, order_by_loads
from coflowbench.algorithms.simple_orders import VARYS
from coflowbench.algorithms.simulation.proportional import serve_proportionally
from coflowbench.algorithms.simulation.view import LiveCoflow, Wake, port_loads, rounding_noise
from coflowbench.algorithms.simulation.window import Rule, run_kernel
from coflowbench.core.arrays import Floats
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.rate_schedule import TOLERANCE

WITH_RATES = {"rates": True}
THRESHOLDS = [10**n for n in range(1, 10)]
"""The units sent at which a coflow moves to the next of Aalo's ten queues."""
EVERY_FLOW = 12
"""The effort of a policy that works out all rates again whenever a flow ends."""


@online(name="online-sebf", summary="smallest remaining bottleneck first", source=VARYS, effort=UNKNOWN)
def online_sebf(now: float, coflows: list[LiveCoflow]) -> list[LiveCoflow]:
    """On one port, this is shortest remaining processing time."""
    loads = [coflow.bottleneck for coflow in coflows]
    noise = [rounding_noise(coflow, now) for coflow in coflows]
    # A bottleneck that only rounding errors tell from a smaller one is tied with it, in whatever unit they are.
    least = None
    for n in sorted(range(len(coflows)), key=loads.__getitem__):
        if least is None or loads[n] - loads[least] > noise[n] + noise[least]:
            least = n
        loads[n] = loads[least]
    return [coflows[n] for n in sorted(range(len(coflows)), key=loads.__getitem__)]


@online(
    name="online-sincronia",
    summary="BSSI order of what remains",
    source="Agarwal et al., SIGCOMM 2018",
    effort=UNKNOWN,
)
def online_sincronia(now: float, coflows: list[LiveCoflow]) -> list[LiveCoflow]:
    ports, loads = zip(*map(port_loads, coflows), strict=True)
    used, column = np.unique(np.concatenate(ports), return_inverse=True)
    if len(coflows) * len(used) > MAX_ENTRIES:
        raise Skipped(f"too large: the primal-dual order of {len(coflows):,} coflows on {len(used):,} ports")
    table = np.zeros((len(coflows), len(used)))
    table[np.repeat(np.arange(len(coflows)), list(map(len, ports))), column] = np.concatenate(loads)
    order = order_by_loads(table, relative_weights(coflows), np.zeros(len(coflows), dtype=np.int64))
    return [coflows[n] for n in order]


@online(
    clairvoyant=False,
    summary="ten queues by units sent",
    source="Chowdhury, Stoica, SIGCOMM 2015",
    effort=UNKNOWN,
)
def aalo(now: float, coflows: list[LiveCoflow], wake: Wake) -> list[LiveCoflow]:
    """Strict priority between the queues, and order of arrival within each."""
    queues = {}
    for coflow in coflows:
        sent = coflow.sent
        queue = queues[coflow] = bisect_right(THRESHOLDS, sent * (1 + TOLERANCE) if sent % 1 else sent)
        if queue < len(THRESHOLDS):
            wake.when_sent(coflow, THRESHOLDS[queue])
    return sorted(coflows, key=queues.__getitem__)


@online(supports=WITH_RATES, summary="SEBF order, flows paced to end together, backfill", source=VARYS, effort=UNKNOWN)
def varys(now: float, coflows: list[LiveCoflow]) -> Rule:
    from coflowbench.algorithms.simulation.backfilling import serve_paced  # imports Numba

    return Rule(online_sebf(now, coflows), partial(run_kernel, serve_paced))


@online(
    clairvoyant=False, supports=WITH_RATES, summary="max-min fairness between flows", source=VARYS, effort=EVERY_FLOW
)
def fair(now: float, coflows: list[LiveCoflow]) -> Rule:
    from coflowbench.algorithms.simulation.max_min import serve_fairly  # imports Numba

    return Rule(coflows, partial(run_kernel, serve_fairly))


@online(
    name="proportional-fairness",
    clairvoyant=False,
    supports=WITH_RATES,
    summary="largest weighted sum of log rates",
    source="Kelly, Maulloo, Tan, JORS 1998",
    effort=EVERY_FLOW,
)
def proportional_fairness(
    now: float, coflows: list[LiveCoflow], time_limit: TimeLimit, state: dict[str, Floats]
) -> Rule:
    """Coflows without weight wait for all others, and then share alike."""
    served = [coflow for coflow in coflows if coflow.weight] or coflows
    weights = relative_weights(served) if served[0].weight else np.ones(len(served))
    return Rule(served, partial(serve_proportionally, weights, state, time_limit))


def relative_weights(coflows: list[LiveCoflow]) -> Floats:
    """Scaling all weights changes no bit of these."""
    heaviest = max(coflow.weight for coflow in coflows) or 1
    return np.array([float(coflow.weight / heaviest) for coflow in coflows])
