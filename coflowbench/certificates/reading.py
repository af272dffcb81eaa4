"""Strict reading of certificates, which may have been damaged or forged."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

CERTIFICATE_VERSION = 4
"""The newest. Each version only adds kinds of proof, which docs/certificate-format.md marks."""


class BadCertificate(ValueError):
    """The certificate does not prove what it is meant to."""


class TooMuchWork(BadCertificate):
    """The check was given up at the end of its budget, so the claim is neither confirmed nor refuted."""


def require(condition: bool, failure: str) -> None:
    if not condition:
        raise BadCertificate(failure)


def whole(value: object, below: int | None = None) -> int:
    """A non-negative integer, under a limit if one is given."""
    if type(value) is not int or value < 0 or (below is not None and value >= below):
        limit = "" if below is None else f" below {below}"
        raise BadCertificate(f"{value!r:.40} should be a non-negative integer{limit}")
    return value


def wholes(values: Any, below: int = 2**63) -> np.ndarray:
    """A list of `whole` numbers, as an int64 array."""
    if (
        type(values) is not list
        or set(map(type, values)) - {int}
        or not 0 <= min(values, default=0) <= max(values, default=0) < below
    ):
        raise BadCertificate(f"{values!r:.40} should be a list of non-negative integers below {below}")
    return np.array(values, dtype=np.int64)


def exact_type(largest: int) -> np.dtype[Any]:
    """The type of array in which no number up to this one overflows. Objects are Python's unbounded integers."""
    return np.dtype(np.int64 if largest < 2**63 else object)


def fraction(text: object) -> Fraction:
    require(
        isinstance(text, str) and bool(re.fullmatch(r"\d+(/[1-9]\d*)?", text)),
        f"{text!r:.40} should be a fraction",
    )
    return Fraction(str(text))


@contextlib.contextmanager
def well_formed(what: str) -> Iterator[None]:
    """Name the part that fails, and treat a wrong shape as a failure too."""
    try:
        yield
    except BadCertificate as error:
        raise type(error)(f"{what}: {error}") from None
    except (
        AttributeError,
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
        ZeroDivisionError,
    ) as error:
        raise BadCertificate(f"{what}: malformed ({type(error).__name__}: {error})") from None
