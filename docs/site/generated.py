"""A Sphinx extension that writes those parts of the site that come from the code.

A page asks for one with a comment, which a reader of the plain Markdown does not see:

    <!-- command gap -->              the command's help
    <!-- api gap solve -->            the docstrings of these names

The navigation is made from the links in the README's section "Manual".
"""

import inspect
import re

import typer

import coflowbench as cb
from coflowbench.cli import app as command_line
from coflowbench.cli.help import sections

MARKER = re.compile(r"^<!-- (command|api) (.*) -->$", re.MULTILINE)
RETURNED_TYPES = {
    "Interval": "core.interval",
    "RateSchedule": "core.rate_schedule",
    "LpTimes": "lp.enclosure",
    "LiveCoflow": "algorithms.simulation.view",
    "LiveFlow": "algorithms.simulation.view",
    "Wake": "algorithms.simulation.view",
    "Results": "results.records",
    "Quantity": "results.cells",
    "AlgorithmResult": "results.cells",
    "Distribution": "results.cells",
    "Experiment": "commands.experiment.command",
    "Group": "results.groups",
    "Estimate": "results.groups",
    "Claim": "commands.claims.inequalities",
    "Matchability": "results.matchability",
    "Find": "commands.search.command",
    "Verification": "results.verification",
    "Checked": "results.verification",
}
"""The types that users get but never import, each with its module."""
MEMBERS = {
    "Schedule": "runs, pieces",
    "SwitchSchedule": "runs, pieces",
    "RateSchedule": "pieces",
    "Interval": "exact",
    "LpTimes": "c",
    "LiveCoflow": "flows, sent, size, remaining, bottleneck, reject",
    "LiveFlow": "sent, size, remaining",
    "Wake": "at, when_sent",
    "Result": "to_frame",
    "Results": "to_frame",
    "Quantity": "proved",
    "Distribution": "statistics",
    "Experiment": "groups, figure, report",
    "Group": "count, proved, algorithms, gap, relaxations, comparisons",
    "Claim": "status",
    "Matchability": "deadlines, aharoni_haxell, haxell, perfect_matching",
    "Verification": "ok, failures",
    "Checked": "confirmed",
}
"""The public methods and properties. To list one here is to promise that it stays."""


def command_reference(name):
    root = typer.main.get_command(command_line)
    command = root.commands[name]
    context = typer.Context(command, info_name=f"coflowbench {name}")
    description, _, example = command.help.partition("\b")
    examples = "\n".join(re.findall(r"coflowbench .*", example))
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    lines = [escaped(description), f"```text\n{usage}\n```", "For example:", f"```sh\n{examples}\n```"]
    for heading, rows in sections(command, context).items():
        if rows := [row for row in rows if not row[0].endswith("--help")]:
            lines.append(option_table(heading, rows))
    return "\n\n".join(lines)


def option_table(heading, rows):
    lines = ["```{table}", ":class: options", "", f"| {heading} | |", "|---|---|"]
    for option, text in rows:
        spaced = option.replace("|", r" \| ")  # so that a line can break between the choices
        lines.append(f"| `{spaced}` | {escaped(text)} |")
    return "\n".join([*lines, "```"])


def escaped(text):
    """A help text as Markdown, with its flags set as code."""
    return re.sub(r"--[a-z][\w-]*", r"`\g<0>`", re.sub(r"([\[\]<>*|])", r"\\\1", text))


def api_reference(names):
    directives = []
    for name in names.split():
        if name in RETURNED_TYPES:
            # The empty brackets hide a constructor that is not public.
            directive = f".. autoclass:: coflowbench.{RETURNED_TYPES[name]}.{name}()"
        elif name == "Result":
            directive = ".. autoclass:: coflowbench.Result()"
        else:
            directive = f".. auto{'class' if inspect.isclass(getattr(cb, name)) else 'function'}:: coflowbench.{name}"
        if name in MEMBERS:
            directive += f"\n   :members: {MEMBERS[name]}\n   :member-order: bysource"
        directives.append(directive)
    return "```{{eval-rst}}\n{}\n```".format("\n\n".join(directives))


def navigation(readme):
    trees = []
    for part in readme.partition("\n## Manual\n")[2].split("\n### ")[1:]:
        links = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", part, re.MULTILINE)
        pages = "\n".join(f"{title} <{page}>" for title, page in links)
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{pages}\n```")
    return "\n\n".join(trees)


def fill_in(app, page, source):
    writers = {"command": command_reference, "api": api_reference}
    source[0] = MARKER.sub(lambda marker: writers[marker[1]](marker[2]), source[0])
    if page == app.config.root_doc:
        source[0] += "\n" + navigation(source[0])


def link_returned_types(app, environment, node, text):
    """A docstring names such a type without its module."""
    name = node["reftarget"]
    if node["refdomain"] == "py" and name in RETURNED_TYPES:
        target = f"coflowbench.{RETURNED_TYPES[name]}.{name}"
    elif node["refdomain"] == "py" and name in cb.__all__:
        target = f"coflowbench.{name}"
    else:
        return None
    python = environment.get_domain("py")
    return python.resolve_xref(environment, node["refdoc"], app.builder, "obj", target, node, text)


def keep_return_text_whole(app, kind, name, documented, options, lines):
    """Napoleon would take all that stands before a colon under "Returns:" for a type. It leaves this field alone."""
    lines[:] = [":returns:" if line == "Returns:" else line for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", keep_return_text_whole, priority=100)  # before Napoleon's 500
    app.connect("source-read", fill_in)
    app.connect("missing-reference", link_returned_types)
