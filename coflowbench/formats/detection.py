"""Which format reads a document, and what to say when none does."""

from __future__ import annotations

import re
from dataclasses import replace

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.catalogue import FORMATS, format_named
from coflowbench.formats.files.access import BinaryData, EmptyFile, LineError
from coflowbench.formats.files.archives import ZIP_STARTS
from coflowbench.formats.format import Document, Fit, Format, Likeness
from coflowbench.formats.instances.parts.arrays import is_binary
from coflowbench.formats.instances.parts.flow_rows import EXPECTED_HEADER

OWN_OUTPUT = re.compile(
    rb'\s*\{\s*"format":\s*"coflowbench-(?!instance/)(?P<kind>[a-z-]+)/'
    rb"|(?P<schedule>coflow,src,dst,start,length\r?\n)|instance,(status|claim),"
    rb"|(?P<rates>coflow,src,dst,begin,end,rate\r?\n)|coflow,completion\r?\n|sharingAlgo: |JOB-\S+ \d\S* \d\S* "
)
UNREADABLE = {  # by a pattern of the first bytes
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded because it can run code; save it as .npz, JSON or CSV",
    rb"\x89HDF": "an HDF5 file; save the matrices as .npz",
    rb"PAR1": "a Parquet file; save it as CSV, or pass the data frame to from_frame",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "an archive of a kind that is not read; use .zip, .tar, .gz, .bz2 or .xz",
}


class NotAnInstance(InputError):
    """One of this tool's other files."""


class SomethingElse(InputError):
    """Plainly no instance, and not a broken one."""

    def __init__(self, cause: object) -> None:
        super().__init__(str(cause))
        self.has_line = getattr(cause, "has_line", False)


class Opaque(InputError):
    """Its content cannot be looked at, so only its name tells whether it was meant as an instance."""


def read_document(document: Document) -> Instance:
    if (own := OWN_OUTPUT.match(document.data)) and not (own["schedule"] and document.reading.columns):
        kind = own["kind"].decode() if own["kind"] else "schedule" if own["schedule"] or own["rates"] else "results"
        raise NotAnInstance(f"a {kind} file, not an instance")
    for start, cause in UNREADABLE.items():
        if re.match(start, document.data, re.DOTALL):
            raise Opaque(cause)
    if document.reading.format:
        return _read_as(format_named(document.reading.format, "--from"), document)
    (format, fit), *others = _ranked(document)
    if fit.likeness < Likeness.DAMAGED:
        raise _no_fit(document, format, fit)
    rivals = " or ".join(
        f"--from {other.name}" for other, its in others if its.likeness >= max(fit.likeness, Likeness.POSSIBLE)
    )
    try:
        instance = _read(format, document)
    except InputError as error:
        if rivals:
            error.args = (f"{error} (read as {format.name}; it also fits {rivals})",)
        raise
    if rivals:
        document.notify(f"read as {format.name}, but it also fits {rivals}; --from {format.name} confirms this reading")
    return instance


def _read(format: Format, document: Document) -> Instance:
    if document.reading.columns and not format.has_columns and not is_binary(document.data):
        document.notify(f"the {format.name} format has no named columns, so --column does not apply")
    return format.read(document)


def _ranked(document: Document) -> list[tuple[Format, Fit]]:
    """The best fit first."""
    fits: list[tuple[Format, Fit]] = []
    for format in FORMATS.values():
        try:
            fits.append((format, format.fit(document)))
        except (BinaryData, EmptyFile):
            fits.append((format, Fit()))
        if fits[-1][1].likeness == Likeness.FITS and format.has_columns:
            break  # names say what the content is, so there is no rival to look for
    return sorted(fits, key=lambda pair: _merit(pair[1]), reverse=True)


def _merit(fit: Fit) -> tuple[Likeness, float]:
    """Formats that fit keep the catalogue's order."""
    return fit.likeness, 0 if fit.likeness == Likeness.FITS else fit.closeness


def _read_as(format: Format, document: Document) -> Instance:
    try:
        return _read(format, document)
    except InputError as error:
        plain = replace(document, reading=replace(document.reading, format=None), notify=lambda _: None, _parsed={})
        ranked = _ranked(plain)
        (best, fit), own = ranked[0], dict(ranked).get(format, Fit())
        is_shop_array = format.name == "open-shop" and best.name == "matrices" and is_binary(document.data)
        if fit.likeness >= Likeness.POSSIBLE and own.likeness < Likeness.DAMAGED and not is_shop_array:
            raise InputError(f"not in the {format.name} format ({format.layout}); it fits --from {best.name}") from None
        if fit.likeness == Likeness.NONE and not own.closeness:
            raise SomethingElse(error) from None
        raise


def _no_fit(document: Document, closest: Format, fit: Fit) -> InputError:
    tried = ", ".join(FORMATS)
    if fit.obstacle:
        cause, line = f"{fit.obstacle}. Closest format: {closest.name}. Tried: {tried}", fit.line
    elif (error := _text_error(document)) is not None:
        return error
    else:
        cause, line = f"{EXPECTED_HEADER}, or those that --column names. No format comes close. Tried: {tried}", 1
    error = InputError(cause) if line is None else LineError(line, cause)
    return error if fit.likeness == Likeness.DOUBTFUL else SomethingElse(error)


def _text_error(document: Document) -> InputError | None:
    """Binary data is a broken instance if an instance's beginning comes before it."""
    if document.data.startswith(ZIP_STARTS):
        return SomethingElse("a zip file, but neither a workbook nor a folder of instances")
    try:
        _ = document.text
    except EmptyFile as error:
        return SomethingElse(error)
    except BinaryData as error:
        beginning = Document(document.name, error.before.encode(), document.reading, lambda _: None)
        return error if _ranked(beginning)[0][1].likeness > Likeness.NONE else SomethingElse(error)
    return None
