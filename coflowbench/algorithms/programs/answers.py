"""Running an outside program on an instance, and reading its answer: an order, a schedule or completion times."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path

from coflowbench.algorithms.programs.command import INSTANCE, OUT, SECONDS, SEED, Program
from coflowbench.algorithms.programs.handover import Handover
from coflowbench.algorithms.programs.process import Process, ProgramFailed
from coflowbench.algorithms.schedules import Schedules
from coflowbench.core import scratch
from coflowbench.core.errors import InputError
from coflowbench.core.first_fit import positions
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import Objective
from coflowbench.core.rate_schedule import Timetable
from coflowbench.core.schedule import AnySchedule, ImpossibleTimes, InvalidSchedule
from coflowbench.formats.field_names import LABELS
from coflowbench.formats.files.access import MAX_BYTES, decode, located, read_bytes
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.schedules.completions import COLUMNS as TIME_COLUMNS
from coflowbench.formats.schedules.completions import Reported, is_coflowsim_log, read_completions
from coflowbench.formats.schedules.schedule_csv import COLUMNS as ROUND_COLUMNS
from coflowbench.formats.schedules.schedule_csv import RATE_COLUMNS
from coflowbench.formats.tables.named_columns import candidates, has_header
from coflowbench.formats.tables.spreadsheet import is_workbook
from coflowbench.formats.tables.table import from_cell

ANSWER = "its answer"
"""What messages call the file, whose path changes from run to run."""
SPARE_BYTES, BYTES_A_ROW = 2**25, 100
"""An answer may have the first number of bytes, and the second for each row that a schedule could need."""
ROOM_BYTES = 2**13
"""The temporary folder counts as full unless it takes a file of this size."""
MOST_SECONDS = 10**6
"""Stands for no time limit."""
LAYOUTS = (
    "An answer is an order of coflow ids, a table with the columns of a schedule or with coflow and completion, "
    "or CoflowSim's output. Print anything else to standard error"
)
LIST_ITEM = re.compile(r"""'[^']*'|"(?:[^"]|"")*"|[^\s,;\[\](){}]+""")
"""A text in quotes, or else one without white space, separators and brackets."""
Audit = Callable[[Instance, Reported], Timetable]


def run_program(
    program: Program,
    instance: Instance,
    objective: Objective,
    schedules: Schedules,
    seed: int,
    turn: TimeLimit,
    audit: Audit,
) -> AnySchedule:
    """`turn` is the time that it is told it has."""
    executable = program.executable()
    with scratch.new_folder() as name:
        given = Handover.write(instance, objective, program.format, Path(name))
        answer = Path(name, "answer.txt")
        values = {INSTANCE: str(given.path), OUT: str(answer), SEED: str(seed)}
        if program.takes(SECONDS):
            values[SECONDS] = _seconds_text(turn.left)
            turn.note_stopped_work()
        process = Process(program.filled(values), executable, program.working_folder, answer)
        try:
            # Without {instance} in its command, it reads standard input. Without {out}, it prints its answer.
            standard_input = None if program.takes(INSTANCE) else given.path
            process.run(standard_input, _longest_answer(instance), prints_answer=not program.takes(OUT))
            _require_room(Path(name))
            found = _answer(program, answer, given, schedules)
            # Completion times come without a schedule, so `audit` checks them. They are in the names of the program's
            # file.
            return replace(audit(given.seen, found), instance=instance) if isinstance(found, Reported) else found
        except BaseException as error:  # the alarm at the time limit too
            if given.renames and isinstance(error, InvalidSchedule):
                error.add_note(f"Ids and ports are those of {{instance:{program.format}}}")
            if not isinstance(error, ImpossibleTimes) and (words := process.last_words()):
                error.add_note(words)
            raise error.with_traceback(None) from None  # it has no line of the user's to point to


def _require_room(folder: Path) -> None:
    """A program that cannot write may still exit with 0. The first part of its answer could pass for all."""
    try:
        (folder / "room").write_bytes(bytes(ROOM_BYTES))
    except OSError as error:
        raise ProgramFailed(
            f"its answer may be incomplete, as {folder.parent} takes no more: {error.strerror}"
        ) from None


def _seconds_text(seconds: float) -> str:
    """Whole from one second up, so that a program may read it as an integer or as a float."""
    return str(math.floor(min(seconds, MOST_SECONDS))) if seconds >= 1 else f"{max(seconds, 0.001):.3f}"


def _longest_answer(instance: Instance) -> int:
    """In rounds, each unit may have a row. With rates, each flow may have one between any two events."""
    rows = math.ceil(instance.in_user_units(instance.units)) + 2 * instance.n_flows * instance.n_coflows
    return min(SPARE_BYTES + BYTES_A_ROW * rows, MAX_BYTES)


def _answer(program: Program, path: Path, given: Handover, schedules: Schedules) -> AnySchedule | Reported:
    """Read the answer, and report a fault in it as the program's, without the temporary path."""
    try:
        return _read(program, path, given, schedules)
    except (InputError, InvalidSchedule) as error:
        cause = str(error).replace(str(path), ANSWER)
        raise InvalidSchedule(f"it exited with code 0, but {cause}") from None


def _read(program: Program, path: Path, given: Handover, schedules: Schedules) -> AnySchedule | Reported:
    if not path.is_file():
        raise InvalidSchedule("it wrote no file at {out}")
    known = set(given.seen.ids)
    with located(path):
        data = read_bytes(path)
        text = "" if is_workbook(data) or not data.strip() else decode(data, lambda _: None)
        # The answer is an order if it has nothing but known ids. Otherwise `views` are its possible readings as a
        # table, whose header tells completion times from a schedule.
        order = _ids_in(text, known)
        is_order = not is_workbook(data) and known.issuperset(order)
        views = [] if is_order else candidates(data)
    if is_order:
        if known and not order and not schedules.partial:
            raise InvalidSchedule(f"{ANSWER} is empty. {LAYOUTS}")
        return schedules.from_order(given.instance, positions(given.seen, order, partial=schedules.partial))
    if is_coflowsim_log(text) or (has_header(views, TIME_COLUMNS) and not has_header(views, LABELS)):
        return _times(program, path)
    if has_header(views, RATE_COLUMNS) and not has_header(views, ROUND_COLUMNS) and not schedules.in_floats:
        raise InvalidSchedule(f"{ANSWER} has rates, which need --rates")
    if has_header(views, LABELS):
        return _schedule(path, given, schedules)
    unknown = next((f"{name!r:.60}, which is no coflow's id" for name in order if name not in known), "no such table")
    raise InvalidSchedule(f"{ANSWER} has {unknown}. {LAYOUTS}")


def _ids_in(text: str, known: set[str]) -> list[str]:
    """An id fills a line, or is an item of a list. It may be spelled as a cell of the instance's CSV."""
    ids = []
    for line in filter(str.strip, text.splitlines()):
        if (name := _id_spelled(line, known)) in known:
            ids.append(name)
        else:
            ids += _items_of(line, known)
        if len(ids) > len(known):  # enough to show what is wrong
            break
    return ids


def _items_of(line: str, known: set[str]) -> list[str]:
    """Its words, or else the items of a list as any language prints it: 1,2,3 or [1, 2, 3] or ('a'; 'b')."""
    words = [_id_spelled(word, known) for word in line.split(maxsplit=len(known))]
    if known.issuperset(words):  # an id may have commas or brackets of its own
        return words
    items = []
    for match in islice(LIST_ITEM.finditer(line), len(known) + 1):
        item = match[0]
        is_quoted = len(item) > 1 and item[0] == item[-1] == "'"
        items.append(_id_spelled(item[1:-1] if is_quoted else item, known))
    return items


def _id_spelled(text: str, known: set[str]) -> str:
    """The id that a text stands for: as it is, or stripped of spaces, or else read as a cell of a CSV file."""
    if text in known or (text := text.strip()) in known:
        return text
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].replace('""', '"')
    return from_cell(text)


def _schedule(path: Path, given: Handover, schedules: Schedules) -> AnySchedule:
    # Check it in the names that the program saw, so that a message uses those. Then read it again in the instance's.
    schedule = schedules.read(path, given.seen)
    if not given.renames:
        return schedule
    path.write_bytes(given.in_own_names(schedules.text(schedule)).encode())
    return schedules.read(path, given.instance)


def _times(program: Program, path: Path) -> Reported:
    """A trace that we write has a megabyte a unit. A program that is given no file has its own copy of the input."""
    reading = ReadingOptions(first=program.reading.first) if program.takes(INSTANCE) else program.reading
    return replace(read_completions(path, reading), path=Path(ANSWER))
