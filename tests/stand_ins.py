"""Outside programs for the tests. They are shell scripts, which start in a millisecond."""

import dataclasses
import os
import shlex
from functools import partial

import pytest
from conftest import InProcess

from coflowbench.commands import tasks
from coflowbench.commands.options import Options, prepare
from coflowbench.workers.tasks import attempt

needs_sh = pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")
IN_INPUT_ORDER = 'tail -n +2 "$1" | cut -d, -f1 | uniq'


def script(body, *arguments):
    """A command that runs these lines, with the arguments as $1, $2, ..."""
    return shlex.join(["sh", "-c", body, "sh", *arguments])


def printing(text, *arguments):
    return script(f"printf %s {shlex.quote(text)}", *arguments)


def outcome(algorithm, instance, seconds=60, **options):
    """Of one algorithm's task, in this process. Its value is the last report, if it has no other."""
    prepared, reports = prepare(Options.of(**options), [algorithm], InProcess()), [None]
    task = partial(tasks.algorithm, prepared.algorithms[0], instance, None, prepared)
    ended = attempt(task, seconds, reports.append, foreign=True)
    return ended if ended.value else dataclasses.replace(ended, value=reports[-1])
