"""What Typer cannot do by itself: the layout of `--help`, and groups of options."""

from __future__ import annotations

import functools
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args, get_origin

from typer.core import TyperCommand, TyperGroup

# The layout of `--help`: options under headings, and each command with its whole summary.
#
# The manual's command reference is made from the same sections.


ARGUMENTS, OWN_OPTIONS = "Arguments", "Options"
HEADINGS = {
    "The problem": "--objective --rates --switches --speeds --assign",
    "Further comparisons": "--relaxation --model --completions --best-known",
    "The instances to try": "--max-coflows --max-ports --max-units --releases --start",
    "Output": "--format --out --label --rows --plot --junit",
    "Reading the input": "--from --column --unit --round-ms --epoch-ms --offline --first --graph",
    "Time and randomness": "--time-limit --algorithm-time-limit --opt-tolerance --no-lp --steps --seed --repeats",
    "Solvers": "--no-records --exact --cross-check --lp-tolerance --solver",
    "Workers": "--jobs --memory-limit --cluster --cluster-wait",
}
"""Any other option stands under `OWN_OPTIONS`. So does one that has a heading to itself."""

Rows = list[tuple[str, str]]
"""How each option is written, and what it does."""


def sections(command: Any, context: Any) -> dict[str, Rows]:
    """A command's arguments and options, by heading."""
    found: dict[str, Rows] = {ARGUMENTS: [], OWN_OPTIONS: []}
    options = {}
    for parameter in command.get_params(context):
        row = parameter.get_help_record(context)
        if parameter.param_type_name == "argument":
            found[ARGUMENTS].append((parameter.metavar, row[1]))
        else:
            options[max(parameter.opts, key=len)] = row
    for heading, flags in HEADINGS.items():
        present = [flag for flag in flags.split() if flag in options]
        if len(present) > 1:
            found[heading] = [options.pop(flag) for flag in present]
    found[OWN_OPTIONS] = list(options.values())
    return {heading: rows for heading, rows in found.items() if rows}


def summary(command: Any) -> str:
    """The first paragraph of its docstring."""
    return " ".join(command.help.partition("\n\n")[0].split())


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return ["[OPTIONS]", *(str(each.metavar) for each in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, rows in sections(self, ctx).items():
            with formatter.section(heading):
                formatter.write_dl(rows)


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary(command)) for name, command in self.commands.items()])


# Lets a command take a group of options as one parameter, which Typer cannot do by itself.


class Without:
    """`Annotated[RunOptions, Without("repeats")]` is the group less the options that a command has no use for."""

    def __init__(self, *fields: str) -> None:
        self.fields = fields

    def keeps(self, field: str) -> bool:
        return field not in self.fields


class Only(Without):
    """The same for a command that has use for only a few."""

    def keeps(self, field: str) -> bool:
        return field in self.fields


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
        fields = [field for field in group._fields if all(note.keeps(field) for note in notes)]
        groups[parameter.name] = group, fields
        parameters += [_option(group, field) for field in fields]

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        """Typer calls this with all fields. Each group is put together again before the command gets it."""
        for name, (group, fields) in groups.items():
            given[name] = group(**{field: given.pop(field) for field in fields})
        command(**given)

    flat.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _option(group: Any, field: str) -> Parameter:
    default, annotation = group._field_defaults[field], group.__annotations__[field]
    return Parameter(field, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
