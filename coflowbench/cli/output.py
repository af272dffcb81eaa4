"""Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Sequence, Sized
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import typer

from coflowbench.cli.options import OutputFormat
from coflowbench.commands.progress import Progress
from coflowbench.core.errors import InputError

UNUSABLE_INPUT = 2
"""The exit code of a usage error too. A failed check gives 1."""
INTERRUPTED = 130
"""The exit code that a shell gives for Ctrl-C."""


class OutputTable(NamedTuple):
    rows: Sequence[Sequence[str]]  # the first is the header
    left: Sequence[int] = (0,)  # the columns of text
    keys: int = 1  # the columns that a wide table repeats


class Verbatim(NamedTuple):
    """Text that is in the output's format already."""

    text: str


Part = OutputTable | Verbatim | Sequence[str]
"""A sequence of texts is a paragraph."""


def notice(message: str) -> None:
    from coflowbench.results.tables import printable

    print(printable(message), file=sys.stderr)


def emit(
    format: OutputFormat,
    record: dict[str, Any],
    parts: Sequence[Part],
    flat: Sequence[dict[str, Any]] | None = None,
    save_as: Path | None = None,
) -> None:
    """Print the record as JSON, or else tables and paragraphs. CSV is `flat`, or else the first table."""
    from coflowbench.formats.files.access import write_atomically
    from coflowbench.results import tables

    if format == OutputFormat.json:
        json.dump(record, sys.stdout, indent=1)  # piece by piece, since the whole text can be large
        print()
    elif format == OutputFormat.csv:
        columns = list(dict.fromkeys(key for row in flat or () for key in row))
        if flat:
            rows: Any = [columns, *([row.get(key) for key in columns] for row in flat)]
        else:
            rows = next(part.rows for part in parts if isinstance(part, OutputTable))
        print(tables.as_csv(rows), end="")
    else:
        # A table that has only its header is left out, and so is an empty paragraph.
        blocks = [
            _block(format, part) for part in parts if (len(part.rows) > 1 if isinstance(part, OutputTable) else part)
        ]
        print("\n".join(blocks), end="")
    sys.stdout.flush()
    if save_as:
        write_atomically(save_as, json.dumps(record, indent=1) + "\n")


def _block(format: OutputFormat, part: Part) -> str:
    import textwrap

    from coflowbench.results import latex, tables

    if isinstance(part, Verbatim):
        return part.text
    if not isinstance(part, OutputTable):
        if format == OutputFormat.table:
            wrapper = textwrap.TextWrapper(tables.WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            return "".join(wrapper.fill(tables.printable(line)) + "\n" for line in part)
        if format == OutputFormat.latex:
            return latex.latex_comments(part)
        return "".join(f"- {tables.markdown_text(line)}\n" for line in part)
    if format == OutputFormat.latex:
        return latex.as_latex(part.rows, part.left, part.keys)
    if format == OutputFormat.markdown:
        return tables.as_markdown(part.rows, part.left)
    bold = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    blocks = tables.plain(part.rows, part.left, part.keys)
    return "\n".join(
        "\n".join([typer.style(header, bold=True) if bold else header, *lines, ""]) for header, *lines in blocks
    )


def aside_from(file: Path | None) -> contextlib.AbstractContextManager[object]:
    """If this file is standard output, it gets that to itself, and what is printed meanwhile goes to standard error."""
    from coflowbench.formats.files.access import is_standard_output

    return contextlib.redirect_stdout(sys.stderr) if file and is_standard_output(file) else contextlib.nullcontext()


class Terminal(Progress):
    """Hears how a run goes. If that ends early, the command goes on to print what has finished."""

    code = 0
    """The exit code that the input or an interruption calls for."""
    ended_early = False

    def notify(self, message: str) -> None:
        notice(message)

    @contextlib.contextmanager
    def running(self, groups: Sequence[Sized]) -> Iterator[None]:
        try:
            with super().running(groups):
                yield
        except KeyboardInterrupt:
            notice(f"interrupted, with {self.pace.done} finished")
            self.code, self.ended_early = INTERRUPTED, True
        except InputError as error:  # such as a lost cluster, or a full disk
            notice(f"error: {error}")
            self.code, self.ended_early = UNUSABLE_INPUT, True

    def finished(self, *, reused: bool = False, error: str = "") -> None:
        super().finished(reused=reused, error=error)
        if error:
            self.code = UNUSABLE_INPUT


def conclude(failures: Sequence[str], code: int = 0) -> NoReturn:
    for failure in failures:
        notice(f"FAILED {failure}")
    raise typer.Exit(code or (1 if failures else 0))
