"""Scheduling with predicted sizes. experiments/predictions.toml measures it against the error of the predictions."""

import coflowbench as cb


@cb.online
def predicted(now, coflows, state, rng, noise=0.0):
    """Send the coflow with the smallest predicted bottleneck first.

    A prediction is the true size times a random factor, whose natural logarithm has the standard deviation `noise`.
    With no noise, this is the built-in online-sebf.
    """
    for coflow in coflows:
        if coflow.id not in state:  # each coflow is predicted once, when it arrives
            state[coflow.id] = rng.lognormal(0, noise)
    return sorted(coflows, key=lambda coflow: state[coflow.id] * coflow.bottleneck)
