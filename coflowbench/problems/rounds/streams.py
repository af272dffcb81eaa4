"""Which instances are streams: many coflows whose arrivals are spread over a long time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coflowbench.core.instance import Instance


@dataclass(frozen=True)
class StreamParams:
    """On a stream a proof is unlikely, and the rolling horizon finds much better schedules than any order does."""

    least_coflows: int = 63
    """With fewer, the search for a proof should have the time."""
    least_span: float = 10
    """The arrivals span at least so many times what the mean coflow takes alone."""
    most_flows: int = 100_000
    """With more, the rolling horizon would make too few sweeps, and the LP needs its core to the end."""


PARAMS = StreamParams()


def is_stream(instance: Instance) -> bool:
    if (
        not instance.bipartite
        or instance.n_coflows < PARAMS.least_coflows
        or not 0 < instance.n_flows <= PARAMS.most_flows
    ):
        return False
    return bool(np.ptp(instance.releases[instance.owner]) >= PARAMS.least_span * instance.bottlenecks.mean())
