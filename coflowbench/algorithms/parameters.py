"""The parameters of a user's function, as in `mine.py:rule(alpha=2)`, and their values in an experiment's sweep."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from coflowbench.core.errors import InputError
from coflowbench.core.usercode import NotFound, without_partials

Keywords = dict[str, Any]
PLACEHOLDER = re.compile(r"\{(\w+)\}")
LITERAL_ERRORS = (ValueError, TypeError, SyntaxError, MemoryError, RecursionError)
"""All that Python's parser and `ast.literal_eval` may raise."""


def parse_keywords(text: str, values: Mapping[str, Any]) -> Keywords:
    """From a text such as `(alpha=2, mode="wide")`, in which `{name}` stands for one of the values. Nothing is run."""
    # Let Python parse the text as the arguments of a call. It must be one call, with keywords only and no **.
    try:
        call = ast.parse(f"function{text}", mode="eval").body
    except LITERAL_ERRORS:
        call = None
    is_one_call = isinstance(call, ast.Call) and isinstance(call.func, ast.Name)
    if not isinstance(call, ast.Call) or not is_one_call or call.args or any(not each.arg for each in call.keywords):
        raise InputError(f'parameters are given by name, as in (alpha=2, mode="wide"), and not as {text:.80}')
    keywords: Keywords = {}
    for keyword in call.keywords:
        name, written = str(keyword.arg), ast.unparse(keyword.value)
        if name in keywords:
            raise InputError(f"the parameter {name} is given twice")
        try:
            keywords[name] = ast.literal_eval(_Filler(values).visit(keyword.value))
        except LITERAL_ERRORS:
            raise InputError(f"{name}={written:.60}: {_why_no_literal(written)}") from None
    return keywords


def _why_no_literal(written: str) -> str:
    if placeholder := PLACEHOLDER.fullmatch(written):
        return f"this needs an experiment with {placeholder[1]} in its table [parameters]"
    if written.isidentifier():
        return f'a text needs quotes, as in "{written}"'
    return "a value is a Python literal, such as a number, a text in quotes or a list. Nothing is evaluated"


class _Filler(ast.NodeTransformer):
    """Puts values into a parsed expression, so that no value needs quoting."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def visit_Set(self, node: ast.Set) -> ast.AST:
        """Python parses {alpha} as a set."""
        match node.elts:
            case [ast.Name(id=name)] if name in self._values:
                return ast.Constant(self._values[name])
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(filled(node.value, self._values)) if isinstance(node.value, str) else node


def filled(text: str, values: Mapping[str, Any]) -> str:
    """With the value for each `{name}` that has one. Other braces are text."""
    return PLACEHOLDER.sub(lambda match: str(values.get(match[1], match[0])), text)


def keywords_text(keywords: Mapping[str, Any]) -> str:
    """The same for equal keywords, in whatever order they were given."""
    return ", ".join(f"{name}={_value_text(value)}" for name, value in sorted(keywords.items()))


def _value_text(value: object) -> str:
    return "{" + ", ".join(sorted(map(repr, value))) + "}" if isinstance(value, set) else repr(value)


def bound_keywords(function: Callable[..., Any]) -> Keywords:
    """Those that `functools.partial` has given it."""
    return bound_keywords(function.func) | function.keywords if isinstance(function, partial) else {}


def require_known(name: str, given: Collection[str], known: Collection[str]) -> None:
    """`name` is the algorithm's."""
    for keyword in given:
        if keyword not in known:
            right = f"it has {', '.join(known)}" if known else "it has none"
            raise NotFound(f"{name} has no parameter {keyword!r} to set; {right}")


def require_taken(name: str, function: Callable[..., Any], given: Collection[str], *, online: bool) -> None:
    """Refuse a keyword that the function does not take, or that is for what coflowbench gives it."""
    parameters = list(inspect.signature(without_partials(function)).parameters.values())
    # A policy's first two parameters are the time and the coflows, and an algorithm's first is the instance. `own` are
    # the others that a user may set.
    leading, offered = (2, ("rng", "state", "wake")) if online else (1, ("lp", "rng"))
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    own = [each.name for each in parameters[leading:] if each.kind in by_name and each.name not in offered]
    named = {each.name for each in parameters if each.kind in by_name}
    takes_any = any(each.kind is inspect.Parameter.VAR_KEYWORD for each in parameters)
    # A partial may also bind what would be offered, and its own arguments may shift the leading ones.
    unknown_to_partial = [keyword for keyword in bound_keywords(function) if keyword not in named]
    # With **keywords, the function takes any name that is not one of its parameters. All other names must be in `own`.
    doubtful = [keyword for keyword in (*given, *unknown_to_partial) if keyword in named or not takes_any]
    require_known(name, doubtful, own)
