"""From a public function's keywords to the options and the workers of its run."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

from coflowbench.algorithms.registry import Algorithm, Request
from coflowbench.commands.options import Options
from coflowbench.core.defaults import DEFAULT_ALGORITHMS, DEFAULT_CLUSTER_WAIT
from coflowbench.core.errors import InputError
from coflowbench.core.names import memory_size
from coflowbench.workers.pool import Pool

Method = Request
ADDED_BY_PREPARE = ("algorithms", "models")
_kept = threading.local()


def options_from(arguments: Mapping[str, Any]) -> Options:
    """From a function's `locals()`: each of its parameters that is named as a field of `Options`."""
    names = [field.name for field in fields(Options) if field.name not in ADDED_BY_PREPARE]
    given = {name: arguments[name] for name in names if name in arguments}
    relaxations = given.get("relaxations", ())
    given["relaxations"] = (relaxations,) if isinstance(relaxations, str) else tuple(dict.fromkeys(relaxations))
    return Options(**given | {"rates": bool(given.get("rates"))})


def listed(algorithms: Method | Iterable[Method]) -> list[Method] | None:
    """None stands for the default ones, which depend on the problem."""
    if algorithms is DEFAULT_ALGORITHMS:
        return None
    return [algorithms] if isinstance(algorithms, str | Algorithm) or callable(algorithms) else list(algorithms)


@contextlib.contextmanager
def workers(
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
) -> Iterator[Pool]:
    """With the defaults, one worker stays between calls, since starting it takes longer than a small instance does."""
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    if jobs > 1 or memory_limit is not None or cluster:
        limit = None if memory_limit is None else memory_size(str(memory_limit))
        with Pool(jobs, limit, cluster, cluster_wait) as pool:
            yield pool
        return
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(vars(_kept).pop("pool", None) or Pool())
        yield pool
        pool.local.close(users_only=True)
        _kept.pool = pool
        stack.pop_all()
