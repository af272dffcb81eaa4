"""Other people's files: where they are kept, and how they get there.

pooch downloads into a temporary file, checks its hash, and only then gives it its name. So a damaged or interrupted
download is never used, and two runs that fetch at once do not disturb each other.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import write_atomically
from coflowbench.formats.suites.catalogue import SuiteFile

if TYPE_CHECKING:
    from logging import Logger

    from rich.progress import Progress

DATA_VARIABLE, MIRROR_VARIABLE = "COFLOWBENCH_DATA", "COFLOWBENCH_MIRROR"
WEB_ADDRESS = re.compile(r"https?://", re.IGNORECASE)
TIMEOUT_SECONDS = 30
"""How long a server may stay silent."""
CHUNK_BYTES = 2**14


def data_folder() -> Path:
    if named := os.environ.get(DATA_VARIABLE):
        return Path(os.path.abspath(os.path.expanduser(named)))
    import pooch  # slow to import

    return Path(pooch.os_cache("coflowbench"))


def local_path(file: SuiteFile) -> Path:
    return file.path or data_folder() / file.name


def is_at_hand(file: SuiteFile) -> bool:
    """Whether it can be used without a download."""
    if file.path:
        return True
    try:
        with local_path(file).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == file.sha256
    except OSError:
        return False


def fetch(files: Sequence[SuiteFile]) -> None:
    """Download those that are not at hand. Raises `InputError`, which says how to get the file by hand."""
    missing = [file for file in dict.fromkeys(files) if not is_at_hand(file)]
    if not missing:
        return
    folder = data_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}; {DATA_VARIABLE} names another folder") from None
    print(f"Downloading {len(missing)} file(s) of {size_text(missing)} into {folder}", file=sys.stderr)
    with _progress() as progress:
        bar = _Bar(progress, missing)
        for done, file in enumerate(missing):
            try:
                _download(file, folder, bar)
            except (OSError, ValueError) as error:  # the errors of requests are an OSError too
                raise InputError(_failure(file, folder, error, len(missing) - done - 1)) from None
            bar.finish(file)


def size_text(files: Sequence[SuiteFile]) -> str:
    size = sum(file.size for file in files)
    return f"{size / 10**6:.1f} MB" if size >= 10**6 else f"{max(1, round(size / 1000))} kB"


def _origin(file: SuiteFile) -> str:
    """Its address, or its path in a mirror that is a folder. A mirror stands in for the original, even if it fails."""
    mirror = os.environ.get(MIRROR_VARIABLE)
    if not mirror:
        return file.address
    if WEB_ADDRESS.match(mirror):
        return f"{mirror.rstrip('/')}/{file.name}"
    if mirror.startswith("file:"):
        from urllib.request import url2pathname  # slow to import

        mirror = url2pathname(urlsplit(mirror).path)
    return os.path.join(os.path.expanduser(mirror), file.name)


def _download(file: SuiteFile, folder: Path, bar: _Bar) -> None:
    import pooch  # slow to import

    def transfer(origin: str, temporary: str, _: object) -> None:
        if WEB_ADDRESS.match(origin):
            downloader = pooch.HTTPDownloader(progressbar=bar, chunk_size=CHUNK_BYTES, timeout=TIMEOUT_SECONDS)
            downloader(origin, temporary, None)
        else:
            shutil.copyfile(origin, temporary)
        os.chmod(temporary, 0o644)  # it starts out private, but a group may share the folder

    target = folder / file.name
    before = target.read_bytes() if target.is_file() else None
    with _without_log(pooch.get_logger()):
        pooch.retrieve(_origin(file), f"sha256:{file.sha256}", file.name, folder, downloader=transfer)
    if before is not None and before != target.read_bytes():  # it may be a user's edited copy
        write_atomically(kept := folder / f"{file.name}.old", before)
        print(f"{target} had another hash and was replaced; it is kept as {kept.name}", file=sys.stderr)


@contextlib.contextmanager
def _without_log(logger: Logger) -> Iterator[None]:
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _failure(file: SuiteFile, folder: Path, error: Exception, n_more: int) -> str:
    origin = _origin(file)
    where = origin if origin == file.address else f"{origin}, which {MIRROR_VARIABLE} leads to"
    more = f" {n_more} more file(s) are missing; `coflowbench suites --format json` has their addresses."
    return (
        f"{file.name} could not be fetched from {where}: {_cause(error)}. "
        f"Download {file.address} by hand, and put it in the folder {folder}." + (more if n_more else "")
    )


def _cause(error: Exception) -> str:
    """In a few words, since the messages of requests are long."""
    import requests  # pooch has loaded it

    if isinstance(error, requests.HTTPError):
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate was not accepted"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "there is no connection, or no answer"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the download broke off"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return "what arrived has the wrong SHA-256 hash, and was deleted" if "hash" in str(error) else str(error)


def _progress() -> Progress:
    """A bar on a terminal, and nothing in a pipe."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress

    columns = BarColumn(), DownloadColumn()
    return Progress("download", *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


class _Bar:
    """One bar for all files. pooch expects one of tqdm's for each, so this has the methods that it calls."""

    def __init__(self, progress: Progress, files: Sequence[SuiteFile]) -> None:
        self._progress = progress
        self._task = progress.add_task("download", total=sum(file.size for file in files))
        self._finished_bytes = 0

    def update(self, n_bytes: int) -> None:
        self._progress.advance(self._task, n_bytes)

    def reset(self) -> None:
        """Go back to the start of the present file."""
        self._progress.update(self._task, completed=self._finished_bytes)

    def close(self) -> None:
        """The bar goes on with the next file."""

    def finish(self, file: SuiteFile) -> None:
        self._finished_bytes += file.size
        self.reset()
