"""Finds the places where a source file asks which problem it has.

Code may act on what a variant or an objective declares that it can do, such as `has_lp` or `maximised`. A new problem
answers those by itself. It may not work out which one it has, since a new problem would then need a change there too.
"""

import ast
from dataclasses import fields

from coflowbench.algorithms.schedules import Schedules
from coflowbench.core.objective import Objective
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.catalogue import objectives
from coflowbench.problems.variant import Variant


def family(kind):
    """The names of all that derive from a class."""
    return {name for each in kind.__subclasses__() for name in (each.__name__, *family(each))}


CLASSES = {"CheckedSchedule"}.union(*map(family, (AnySchedule, Schedules, Objective, Variant)))
MODEL_OPTIONS = {field.name for field in fields(Problem)} - {"objective"} | {"fabric"}
OBJECTIVE_NAMES = set(objectives())
OBJECTIVE_CONSTANTS = {"COMPLETION", "CCT", "MAKESPAN", "ON_TIME", "OBJECTIVE", "LAST_COMPLETION", "WEIGHTED_SUMS"}
TELLTALES = {"uses_deadlines", "counts_from_release"}
"""Attributes that are true of one objective alone, so that to read one is to ask for that objective."""
ONLY_OF_SOME_SCHEDULES = {"switch", "switch_of", "end_ticks", "fabric", "runs", "pieces", "rows", "start"}


def questions(source):
    """The line and the enclosing function of each."""
    tree = ast.parse(source)
    found = {node.lineno for node in _asking(tree)}
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    functions.sort(key=lambda function: function.lineno)
    inside = {line: each.name for each in functions for line in range(each.lineno, each.end_lineno + 1)}
    return {line: inside.get(line, "") for line in sorted(found)}


def _asking(tree):
    # `assert isinstance(...)` tells the type checker what is known already, and chooses nothing.
    narrowing = {node.test for node in ast.walk(tree) if isinstance(node, ast.Assert)}
    for node in ast.walk(tree):
        if (
            _attribute(node) in TELLTALES
            or _names_an_objective(node)
            or (_tests_a_class(node) and node not in narrowing)
        ):
            yield node
    for scope in (node for node in ast.walk(tree) if isinstance(node, ast.Module | ast.FunctionDef)):
        copies = _copies_of_options(scope)
        for choice in _choices(scope):
            yield from (node for node in ast.walk(choice) if _reads_an_option(node, copies))


def _name(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def _called(node):
    return _name(node.func) if isinstance(node, ast.Call) else None


def _attribute(node):
    """The name that `x.name`, `getattr(x, "name")` or `hasattr(x, "name")` reads."""
    if _called(node) in ("getattr", "hasattr"):
        return getattr(node.args[1], "value", None)
    return node.attr if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load) else None


def _members(node):
    """A value by itself, or the items of a collection or a union that is written out."""
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return [member for item in node.elts for member in _members(item)]
    if isinstance(node, ast.BinOp):
        return _members(node.left) + _members(node.right)
    return [node]


def _tests_a_class(node):
    if _called(node) in ("isinstance", "issubclass"):
        return any(_name(member) in CLASSES for member in _members(node.args[1]))
    if _called(node) == "hasattr":
        return _attribute(node) in ONLY_OF_SOME_SCHEDULES and "schedule" in ast.unparse(node.args[0])
    if isinstance(node, ast.MatchClass):
        return _name(node.cls) in CLASSES
    return any(_name(each) in CLASSES or getattr(each, "value", None) in CLASSES for each in _compared(node))


def _compared(node):
    """What a comparison, a `case` or the keys of a table hold a value against."""
    if isinstance(node, ast.Compare):
        return [member for side in (node.left, *node.comparators) for member in _members(side)]
    if isinstance(node, ast.Dict):
        return [key for key in node.keys if key]
    if _called(node) in ("startswith", "endswith") and node.args:
        return [node.func.value, *_members(node.args[0])]
    return [node.value] if isinstance(node, ast.MatchValue) else []


def _names_an_objective(node):
    compared = _compared(node)
    if any(_name(each) in OBJECTIVE_CONSTANTS or _called(each) in ("Problem", "objective_named") for each in compared):
        return True
    texts = [each.value for each in compared if isinstance(each, ast.Constant) and isinstance(each.value, str)]
    if isinstance(node, ast.Dict):  # one such key may be a record's field, as "cct" is
        return len(OBJECTIVE_NAMES.intersection(texts)) > 1
    about_one = any(
        _name(each) == "objective" or _name(getattr(each, "value", None)) == "objective" for each in compared
    )
    return bool(texts) if about_one else bool(OBJECTIVE_NAMES.intersection(texts))


def _choices(scope):
    """The expressions whose values decide what happens next."""
    for node in ast.walk(scope):
        if isinstance(node, ast.If | ast.IfExp | ast.While):
            yield node.test
        elif isinstance(node, ast.BoolOp | ast.Compare) or isinstance(getattr(node, "op", None), ast.Not):
            yield node
        elif isinstance(node, ast.comprehension):
            yield from node.ifs
        elif isinstance(node, ast.Match):
            yield node.subject
        elif isinstance(node, ast.Subscript) and _attribute(node.slice):
            yield node.slice


def _copies_of_options(scope):
    """A function's flags that are named like an option, and its variables that were set to one."""
    if isinstance(scope, ast.Module):
        return set()
    parameters = (node for node in ast.walk(scope.args) if isinstance(node, ast.arg) and node.annotation)
    copies = {node.arg for node in parameters if ast.unparse(node.annotation) == "bool"} & MODEL_OPTIONS
    for node in (node for node in ast.walk(scope) if isinstance(node, ast.Assign)):
        pairs = zip(_members(node.targets[0]), _members(node.value), strict=False)
        copies |= {_name(target) for target, value in pairs if _reads_an_option(value, ())}
    return copies


def _reads_an_option(node, copies):
    if _called(node) == "changed" and _name(node.func.value) == "problem":
        return True
    return _attribute(node) in MODEL_OPTIONS or (isinstance(node, ast.Name) and node.id in copies)
