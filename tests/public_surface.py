"""Everything that a user's program or script can depend on, as JSON. Run it to record a release."""

import inspect
import json
from functools import cache

import typer

import coflowbench as cb
from coflowbench.cli import app


def parameters(function):
    return {
        name: [each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    }


@cache
def names():
    """Each public name's parameters, or an exception's bases."""
    found = {}
    for name in cb.__all__:
        value = getattr(cb, name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        found[name] = [base.__name__ for base in value.__mro__] if is_error else parameters(value)
    return found


def default_text(default):
    """A flag that may be repeated has a list of the values that it stands for."""
    return " ".join(default) if isinstance(default, list) else str(default)


@cache
def commands():
    """Each command's arguments and flags, with their defaults, or "required"."""
    return {
        name: {
            flag: "required" if each.required else default_text(each.default)
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


if __name__ == "__main__":
    sections = [
        f'"{section.__name__}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in section().items()) + "\n}"
        for section in (names, commands)
    ]
    print("{" + ",\n".join(sections) + "}")
