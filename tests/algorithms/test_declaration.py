import importlib
import pkgutil

import pytest
from conftest import InProcess

import coflowbench as cb
from coflowbench import algorithms
from coflowbench.algorithms.declaration import DECLARATION
from coflowbench.algorithms.registry import BUILT_IN, FUNCTIONS
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare


def named(name, **declared):
    return cb.algorithm(name=name, **declared)(lambda instance: instance.coflows)


def test_every_declared_algorithm_is_listed_and_described():
    modules = [
        importlib.import_module(f"{algorithms.__name__}.{m.name}") for m in pkgutil.iter_modules(algorithms.__path__)
    ]
    declared = {each for module in modules for each in vars(module).values() if hasattr(each, DECLARATION)}
    assert declared == set(FUNCTIONS) and len(BUILT_IN) == len(FUNCTIONS)
    assert all(each.summary and each.source for each in BUILT_IN.values())


def test_declared_names_never_clash():
    plugins = [named("mine", effort=1), named("mine", effort=9), named("sebf"), named("exact")]
    chosen = prepare(Options(), [*plugins, "sebf"], InProcess()).algorithms
    assert [each.name for each in chosen] == ["mine", "mine-2", "sebf-2", "exact-2", "sebf"]
    assert [each.effort for each in chosen] == [1, 9, 3, 3, 1]


def test_a_plugin_is_skipped_where_its_needs_are_not_met():
    plugins = [named("even", equal_releases_only=True), named("sided", bipartite_only=True)]
    options = prepare(Options(), plugins, InProcess())
    released = cb.Instance([cb.Coflow("a", [(0, 0, 1)]), cb.Coflow("b", [(0, 0, 1)], release=2)])
    triangle = cb.Instance([cb.Coflow("a", [(0, 1, 1), (1, 2, 1), (2, 0, 1)])], bipartite=False)
    for instance, expected in ((released, ["skipped", "ok"]), (triangle, ["ok", "skipped"])):
        assert [cell.status for cell in study_gap(instance, options, InProcess()).algorithms.values()] == expected


@pytest.mark.parametrize("bad", [{"name": "../x"}, {"name": ""}, {"name": 3}, {"effort": 0}, {"guarantee": 0.5}])
def test_a_bad_declaration_is_refused(bad):
    with pytest.raises(cb.InputError, match=next(iter(bad))):
        cb.algorithm(**bad)
