"""Reading what a policy returns. A fault is an `InvalidSchedule`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from coflowbench.algorithms.simulation.view import LiveCoflow, LiveFlow, Traffic, number_of
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.rate_schedule import TOLERANCE
from coflowbench.core.schedule import InvalidSchedule


def read_order(answer: Any, live: Mapping[str, LiveCoflow]) -> list[LiveCoflow]:
    """Of live coflows or their ids. Those that it leaves out wait."""
    if not isinstance(answer, Iterable) or isinstance(answer, str | bytes | Set):
        raise InvalidSchedule(f"it returned {answer!r:.60}, which is neither an order of coflows nor rates")
    order: dict[str, LiveCoflow] = {}
    for entry in answer:
        name = entry.id if isinstance(entry, LiveCoflow) else entry
        if not isinstance(name, str) or name not in live:
            raise InvalidSchedule(f"its order has {entry!r:.60}, which is no live coflow")
        if name in order:
            raise InvalidSchedule(f"its order names coflow {name!r} twice")
        order[name] = live[name]
    return list(order.values())


def read_rates(answer: Mapping[Any, Any], traffic: Traffic, flows: Ints) -> Floats:
    """The rates of these flows, which are all the live ones. Those that the answer leaves out wait."""
    instance, place = traffic.instance, {f: n for n, f in enumerate(flows.tolist())}
    rates = np.zeros(len(flows))
    for flow, rate in answer.items():
        if not isinstance(flow, LiveFlow) or number_of(flow) not in place:
            raise InvalidSchedule(f"it gives a rate to {flow!r:.60}, which is no live flow")
        if not isinstance(rate, numbers.Real) or not 0 <= float(rate) < math.inf:
            raise InvalidSchedule(f"it gives {flow!r} the rate {rate!r:.40}")
        rates[place[number_of(flow)]] = rate
    totals = np.bincount(np.append(instance.src[flows], instance.dst[flows]), np.tile(rates, 2))
    if (most := totals.max()) > 1 + TOLERANCE:
        raise InvalidSchedule(
            f"it overloads {instance.port_name(int(totals.argmax()))} with rates of {most:.12g} in all"
        )
    return rates / max(most, 1)
