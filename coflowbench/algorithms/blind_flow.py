"""BlindFlow, reconstructed from Bhimaraju, Nayak and Vaze (WiOpt 2020)."""

from __future__ import annotations

from functools import partial

import numpy as np

from coflowbench.algorithms.declaration import online
from coflowbench.algorithms.online import EVERY_FLOW, WITH_RATES, relative_weights
from coflowbench.algorithms.simulation.view import LiveCoflow
from coflowbench.algorithms.simulation.window import Rule, Window, serve_at
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit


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
        if window.now >= window.until or not np.bincount(window.coflow[live], minlength=len(weights)).all():
            return window.now


def _rates(weights: Floats, src: Ints, dst: Ints, n_ports: int) -> Floats:
    """Flows without weight wait until no flow with weight is left on their ports, and then count alike."""

    def on_both_ports(values: Floats) -> Floats:
        totals = np.bincount(src, values, n_ports) + np.bincount(dst, values, n_ports)
        return np.asarray(totals[src] + totals[dst], dtype=float)

    shared = on_both_ports(weights)
    if not shared.all():
        weights = np.where(shared > 0, weights, 1)
        shared = np.where(shared > 0, shared, on_both_ports((shared == 0).astype(float)))
    return weights / shared
