"""One saved result: a folder with its record, its instance, its schedules and its certificate."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from coflowbench.certificates.reading import CERTIFICATE_VERSION
from coflowbench.commands.store.recheck import verify_result
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.names import slug
from coflowbench.core.objective import CCT, offset
from coflowbench.core.problem import NEWEST_FILE_VERSION, Problem
from coflowbench.core.rate_schedule import Timetable
from coflowbench.core.schedule import AnySchedule
from coflowbench.formats.files.access import NewerFormat, OutOfMemory, located, require_format, write_atomically
from coflowbench.formats.files.json_text import read_record
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.instances.json_instance import json_text
from coflowbench.formats.reading import read_instance
from coflowbench.formats.schedules.completions import completions_text, read_completions
from coflowbench.problems.catalogue import missing_function
from coflowbench.results.ratios import restated
from coflowbench.results.records import Result
from coflowbench.results.verification import Checked

T = TypeVar("T")
RECORD, INSTANCE, CERTIFICATE = "result.json", "instance.json", "certificate.json"
COMPRESSED_ROWS = 100_000
"""Longer files are gzipped. Shorter ones stay readable in an editor."""


@dataclass(frozen=True)
class Entry:
    folder: Path
    record: dict[str, Any]
    result: Result
    is_whole: bool = True  # false once its other files are known not to fit its record
    columns: dict[str, str] = field(default_factory=dict)  # the saved name of each algorithm that `result` renames

    def instance(self) -> Instance:
        return self.result.variant.instance_of(saved_instance(self.folder))

    def schedules(self, instance: Instance) -> Callable[[str | None], AnySchedule]:
        """From an algorithm's name, or None for the best, to its schedule."""
        best_file = _file(self.folder, _schedule_name(None))
        kind = self.result.variant.schedules
        best = kind.read(best_file, instance)

        def schedule_of(algorithm: str | None) -> AnySchedule:
            file = _file(self.folder, _schedule_name(algorithm and self.columns.get(algorithm, algorithm)))
            if algorithm is not None and (cell := self.result.algorithms[algorithm]).completions_only:
                times = read_completions(file, ReadingOptions()).timetable(instance, partial=kind.partial).completion
                return Timetable(instance, times if cell.reported else times.astype(float))
            with contextlib.suppress(OSError):  # reading it gives the cause
                if file.read_bytes() == best_file.read_bytes():
                    return best
            return kind.read(file, instance)

        return schedule_of

    def certificate(self) -> dict[str, Any]:
        return read_record(_file(self.folder, CERTIFICATE), "certificate", CERTIFICATE_VERSION)

    def verified(self) -> Checked:
        """Every proof is checked again, whatever the seal says."""
        instance = self.instance()
        return verify_result(self.record["result"], instance, self.certificate(), self.schedules(instance))

    def with_function(self, objective: str) -> Entry:
        """A user's objective is saved as its name alone. The same name, as a run has it, also carries the function."""
        if objective != self.result.objective or not missing_function(self.result.objective):
            return self
        record = self.record | {"result": self.record["result"] | {"objective": objective}}
        result = replace(self.result, problem=replace(self.result.problem, objective=objective))
        return replace(self, record=record, result=result)

    def in_objective(self, objective: str) -> Entry:
        result = self.result
        if result.objective == objective:
            return self
        if result.release_cost is None:  # the first release did not save it
            result = replace(result, release_cost=offset(self.instance(), CCT))
        return replace(self, result=restated(result, objective))

    @property
    def record_is_sealed(self) -> bool:
        """Its record is as a run wrote it. The seal shows damage, and is no defence against forgery."""
        return bool(self.record.get("seal") == _seal(self.record))

    def changed_files(self) -> list[str]:
        """Of a sealed record, the files that are lost or not the ones that it was saved with."""
        return [name for name, digest in self.record["files"].items() if _file_digest(self.folder / name) != digest]

    def is_sealed(self) -> bool:
        return self.record_is_sealed and not self.changed_files()


def read_entry(folder: Path) -> Entry:
    record = read_record(folder / RECORD, "result", NEWEST_FILE_VERSION)
    try:
        result = Result.from_json(record["result"])
        record |= {"saved": float(record["saved"]), "origin": str(record["origin"])}
        record |= {key: dict(record.get(key, {}).items()) for key in ("options", "versions")}
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder / RECORD}: damaged ({type(error).__name__}: {error})") from None
    if result.opt.certified and result.opt.certified_lower is None:  # the first release did not save it
        result = replace(result, opt=replace(result.opt, certified_lower=result.opt.lower))
    version = result.file_version
    with located(folder / RECORD):
        require_format(record["format"], "result", version)
        if not record["format"].endswith(f"/{version}") or Problem.from_json(record["options"]) != result.problem:
            raise InputError(f"damaged: its format or its options are not those of {result.problem}")
    return Entry(folder, record, result)


def saved_instance(folder: Path) -> Instance:
    return read_instance(_file(folder, INSTANCE), ReadingOptions(), lambda _: None)


@dataclass(frozen=True)
class Damaged:
    """An entry that nothing may be built on."""

    cause: str


def unless_damaged(check: Callable[[], T]) -> T | Damaged:
    """The outcome of reading or checking an entry. An error that is this release's or machine's fault is raised."""
    try:
        return check()
    except (NewerFormat, OutOfMemory):
        raise
    except (ArithmeticError, KeyError, ValueError) as error:
        return Damaged(str(error))


def write_entry(folder: Path, instance: Instance, result: Result, about: dict[str, Any]) -> None:
    """`about` is the rest of its record: when and from what it was computed."""
    digests = {}

    def write(name: str, text: str, rows: int = 0) -> None:
        if rows > COMPRESSED_ROWS:
            name += ".gz"
        write_atomically(folder / name, text)
        digests[name] = _file_digest(folder / name)

    write(INSTANCE, json_text(instance), instance.n_flows)
    schedules = {None: result.schedule} | {name: cell.schedule for name, cell in result.algorithms.items()}
    for name, schedule in schedules.items():
        if schedule:
            text = completions_text if schedule.completions_only else result.variant.schedules.text
            write(_schedule_name(name), text(schedule), schedule.n_rows)
    write(CERTIFICATE, json.dumps(result.certificate, separators=(",", ":")))
    head = {"format": f"coflowbench-result/{result.file_version}"}
    write_record(folder, head | about | {"result": result.to_json(), "files": digests})


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(folder / RECORD, json.dumps(record | {"seal": _seal(record)}, indent=1))


def _seal(record: dict[str, Any]) -> str:
    return hash_of({key: value for key, value in record.items() if key != "seal"})


def _file_digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def hash_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _schedule_name(algorithm: str | None) -> str:
    """None is the best schedule. Names that lose letters in `slug` get a hash, to stay distinct."""
    if algorithm is None:
        return "best.csv"
    plain = slug(algorithm).lower()
    return f"by-{plain}.csv" if plain == algorithm else f"by-{plain}-{hash_of(algorithm)[:8]}.csv"


def _file(folder: Path, name: str) -> Path:
    packed = folder / f"{name}.gz"
    return packed if packed.exists() else folder / name
