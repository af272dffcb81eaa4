"""Changing a method's tuning values for one test, so that a tiny instance takes the path of a large one."""

from dataclasses import replace

import coflowbench as cb
from coflowbench.optimum.search import one_group


def tune(monkeypatch, module, **values):
    monkeypatch.setattr(module, "PARAMS", replace(module.PARAMS, **values))


def without_shortcuts(monkeypatch):
    """No first fit spares the search its work, and the verifier gets the last proof even if an earlier one would do."""
    raise_to = one_group.GroupSearch._raise_to

    def keep_the_last(group, bound, proof):
        group.lower -= bound == group.lower
        raise_to(group, bound, proof)

    monkeypatch.setattr(one_group.GroupSearch, "_raise_to", keep_the_last)
    monkeypatch.setattr(one_group, "fit_busiest_first", lambda instance, _: cb.first_fit(instance))
