"""The orders that Varys compares, each followed by first fit. They ignore weights; ties go by input order."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from coflowbench.algorithms.declaration import QUICK, algorithm
from coflowbench.core.first_fit import Fit, fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import AnySchedule

VARYS = "Chowdhury, Zhong, Stoica, SIGCOMM 2014"


def _by(instance: Instance, fit: Fit, key: ArrayLike) -> AnySchedule:
    """The schedule of the coflows in rising order of `key`, which has a value for each of them."""
    return fit(instance, np.argsort(key, kind="stable").tolist())


@algorithm(summary="smallest bottleneck, then first fit", source=VARYS, effort=QUICK)
def sebf(instance: Instance, fit: Fit = fit_order) -> AnySchedule:
    """Smallest bottleneck first: by the largest port load."""
    return _by(instance, fit, instance.bottlenecks)


@algorithm(summary="shortest largest flow, then first fit", source=VARYS, effort=QUICK)
def scf(instance: Instance, fit: Fit = fit_order) -> AnySchedule:
    """Shortest coflow first: by the largest flow."""
    longest = np.zeros(instance.n_coflows, dtype=np.int64)
    np.maximum.at(longest, instance.owner, instance.size)
    return _by(instance, fit, longest)


@algorithm(summary="fewest flows, then first fit", source=VARYS, effort=QUICK)
def ncf(instance: Instance, fit: Fit = fit_order) -> AnySchedule:
    """Narrowest coflow first: by the number of flows."""
    return _by(instance, fit, np.diff(instance.offsets))


@algorithm(summary="least total size, then first fit", source=VARYS, effort=QUICK)
def lcf(instance: Instance, fit: Fit = fit_order) -> AnySchedule:
    """Least coflow first: by the total size."""
    return _by(instance, fit, np.bincount(instance.owner, instance.size, instance.n_coflows))


@algorithm(summary="earliest release, then first fit", source=VARYS, effort=QUICK)
def fifo(instance: Instance, fit: Fit = fit_order) -> AnySchedule:
    """By release."""
    return _by(instance, fit, instance.releases)
