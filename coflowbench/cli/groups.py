"""Lets a command take a group of options as one parameter, which Typer cannot do by itself."""

from __future__ import annotations

import functools
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args, get_origin


class Without:
    """`Annotated[Run, Without("repeats")]` is the group less the options that a command has no use for."""

    def __init__(self, *fields: str) -> None:
        self.fields = fields


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it: each parameter that is a named tuple is replaced by its fields."""
    parameters: list[Parameter] = []
    groups: dict[str, tuple[type, list[str]]] = {}
    for parameter in signature(command, eval_str=True).parameters.values():
        annotation = parameter.annotation
        group, *notes = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
        if not hasattr(group, "_fields"):
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))
            continue
        fields = [field for field in group._fields if not any(field in without.fields for without in notes)]
        groups[parameter.name] = group, fields
        parameters += [_option(group, field) for field in fields]

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        for name, (group, fields) in groups.items():
            given[name] = group(**{field: given.pop(field) for field in fields})
        command(**given)

    flat.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _option(group: Any, field: str) -> Parameter:
    default, annotation = group._field_defaults[field], group.__annotations__[field]
    return Parameter(field, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
