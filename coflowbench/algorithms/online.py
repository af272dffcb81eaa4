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
from coflowbench.algorithms.simulation.window import Rule, Window, run_kernel, serve_at
from coflowbench.core.arrays import Floats, Ints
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
    # Going upwards, `least` is the first coflow of the present group of ties, and the others take its load.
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
    # Build table[coflow, port] of the remaining loads, with a column only for the ports that are in use.
    ports, loads = zip(*map(port_loads, coflows), strict=True)
    used, column = np.unique(np.concatenate(ports), return_inverse=True)
    if len(coflows) * len(used) > MAX_ENTRIES:
        raise Skipped(f"too large: the primal-dual order of {len(coflows):,} coflows on {len(used):,} ports")
    table = np.zeros((len(coflows), len(used)))
    table[np.repeat(np.arange(len(coflows)), list(map(len, ports))), column] = np.concatenate(loads)
    # All live coflows are released, so their delays are 0.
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
        # A fractional total that rounding errors leave just short of a threshold counts as having reached it.
        queue = queues[coflow] = bisect_right(THRESHOLDS, sent * (1 + TOLERANCE) if sent % 1 else sent)
        # The order may change when the coflow reaches its next threshold, so ask to be called then.
        if queue < len(THRESHOLDS):
            wake.when_sent(coflow, THRESHOLDS[queue])
    return sorted(coflows, key=queues.__getitem__)


@online(supports=WITH_RATES, summary="SEBF order, flows paced to end together, backfill", source=VARYS, effort=UNKNOWN)
def varys(now: float, coflows: list[LiveCoflow]) -> Rule:
    from coflowbench.algorithms.simulation.sharing import serve_paced  # imports Numba

    return Rule(online_sebf(now, coflows), partial(run_kernel, serve_paced))


@online(
    clairvoyant=False, supports=WITH_RATES, summary="max-min fairness between flows", source=VARYS, effort=EVERY_FLOW
)
def fair(now: float, coflows: list[LiveCoflow]) -> Rule:
    from coflowbench.algorithms.simulation.sharing import serve_fairly  # imports Numba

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


# BlindFlow, reconstructed from Bhimaraju, Nayak and Vaze (WiOpt 2020).


@online(
    clairvoyant=False,
    summary="rates by weight over both ports' weights",
    source="Bhimaraju, Nayak, Vaze, WiOpt 2020",
    guarantee="8p",
    effort=EVERY_FLOW,
    supports=WITH_RATES,
    guarantee_for=WITH_RATES,
)
def blindflow(now: float, coflows: list[LiveCoflow], time_limit: TimeLimit) -> Rule:
    """A flow from u to v has the rate w / (W_u + W_v), where w is its coflow's weight, and W_u the sum of w over the
    live flows of port u. That costs at most 8p times the optimum, if no coflow has more than p flows.

    The argument is by prices. Let A be this schedule's cost, and s = 4p. Let V_u(t) be W_u(t) plus the weights of the
    flows that are still to arrive, so that it only falls. Price port u at V_u(s t) / s at the time t. All capacity
    together is then worth at most 2p A / s², and no schedule buys more than that.

    Take a coflow that completes at C here, and at C* in an optimal schedule. If s C* < C, its last flow here sends at
    a rate of at least w / V from s C* to C, where V is the sum of its ports' V at s C*. The optimal schedule sends
    those units by C*, at a price of at least V / s each. So w C* plus what the coflow pays is at least w C / s, as it
    is if s C* >= C. Summing gives OPT + 2p A / s² >= A / s, which is OPT >= A / 8p.
    """
    return Rule(coflows, partial(_serve, relative_weights(coflows), time_limit))


def _serve(weights: Floats, time_limit: TimeLimit, window: Window) -> float:
    """The rates change whenever a flow ends."""
    live = np.arange(len(window.left))
    while True:
        time_limit.enforce()
        rates = np.zeros(len(window.left))
        rates[live] = _rates(weights[window.coflow[live]], window.src[live], window.dst[live], window.n_ports)
        window = window._replace(now=serve_at(window, rates))
        live = live[window.left[live] > 0]
        # Stop at the end of the window, or when some coflow has no live flow left.
        if window.now >= window.until or not np.bincount(window.coflow[live], minlength=len(weights)).all():
            return window.now


def _rates(weights: Floats, src: Ints, dst: Ints, n_ports: int) -> Floats:
    """Flows without weight wait until no flow with weight is left on their ports, and then count alike."""

    def on_both_ports(values: Floats) -> Floats:
        totals = np.bincount(src, values, n_ports) + np.bincount(dst, values, n_ports)
        return np.asarray(totals[src] + totals[dst], dtype=float)

    # shared[f] is W_u + W_v. Where it is 0, the flow gets the weight 1, and shares with the flows that are like it.
    shared = on_both_ports(weights)
    if not shared.all():
        weights = np.where(shared > 0, weights, 1)
        shared = np.where(shared > 0, shared, on_both_ports((shared == 0).astype(float)))
    return weights / shared
