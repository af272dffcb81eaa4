"""Feeds the readers damaged files. Each must give an instance, or an `InputError` that names the file.

`make fuzz` runs it for ten minutes. Input n depends only on the seed and n, so `--only n` repeats it.
"""

import argparse
import bz2
import gzip
import io
import itertools
import lzma
import re
import sys
import tarfile
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
import scipy.io
import scipy.sparse

import coflowbench as cb
from coflowbench.formats.catalogue import FORMATS
from coflowbench.formats.format import reading_options
from coflowbench.formats.reading import Sources
from coflowbench.formats.writing import instance_content

CASES = Path(__file__).parent / "cases"
PIECES = [
    *(bytes([byte]) for byte in b"-,;:|\"'\n\r\t\0\xff\x0e\x80[]{}()#. 01"),
    *(b"", b"e9", b"e-99", b"9" * 30, b"9" * 5000, b"null", b"true", b"NaN", b"\\ud800", b"[]", b"{}", b"//", b"0.5"),
    *(b"coflow", b"src", b"size", b"id", b"time", b"flows", b"weights", b" (ms)", "²٣".encode(), b"\xff\xff\xff\x7f"),
    *(b"due", b"/3"),
]
OPTIONS = {
    "unit": ["0.5", "3", "1e-20"],
    "round_ms": ["0.3", "1e20"],
    "offline": [True],
    "first": [1, 2],
    "rates": [True],
    "graph": ["general"],
    "format": list(FORMATS),
    "columns": [{"size": None}, {"size": "weight"}, {"coflow": "id"}, {"src": "dst"}, {"release": "size"}],
}


def written(save):
    save(file := io.BytesIO())
    return file.getvalue()


def zipped(files):
    def save(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name, data in files.items():
                archive.writestr(zipfile.ZipInfo(name), data)

    return written(save)


def tarred(files):
    def save(file):
        with tarfile.open(fileobj=file, mode="w") as archive:
            for name, data in files.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(data)
                archive.addfile(entry, io.BytesIO(data))

    return written(save)


def unzipped(data):
    archive = zipfile.ZipFile(io.BytesIO(data))
    return {name: archive.read(name) for name in archive.namelist()}


def undated(data):
    """Without the times that its writer put in."""
    if data.startswith(b"PK"):
        return zipped(
            {n: re.sub(rb"\d{4}-\d\d-\d\dT[\d:]{8}", b"2000-01-01T00:00:00", d) for n, d in unzipped(data).items()}
        )
    return b"MATLAB 5.0".ljust(116) + data[116:] if data.startswith(b"MATLAB") else data


def samples():
    found = [path.read_bytes() for path in sorted(CASES.rglob("*")) if path.is_file()]
    instance = cb.Instance([cb.Coflow(1, [(0, 0, 3)]), cb.Coflow(2, [(1, 1, 1200)])])
    for format, suffix in [*((name, "") for name in FORMATS), ("matrices", ".npz"), ("matrices", ".mat")]:
        content = instance_content(instance, format, lambda _: None, suffix)
        found.append(content.encode() if isinstance(content, str) else undated(content))
    sparse = scipy.sparse.csc_array(np.array([[0, 2.0], [1, 0]]))
    variables = {"a": sparse, "b": np.eye(2), "weights": [1, 2], "note": "text"}
    return [
        *found,
        undated(written(lambda file: scipy.io.savemat(file, variables))),
        undated(written(lambda file: scipy.io.savemat(file, {"d": np.ones((2, 2, 3))}))),
        undated(written(lambda file: scipy.sparse.save_npz(file, sparse))),
        b'{"coflow": 1, "src": 0, "dst": 1, "start_ms": 2}\n{"coflow": 2, "src": 0, "dst": 1, "start_ms": null}\n',
        b'{"coflow": {"0": 1, "1": 2}, "src": {"0": 1, "1": 2}, "dst": {"0": 1, "1": 2}}',
        b"coflow,release,src,dst,size,deadline\na,0,x,y,4,4.5\nb,2,x,y,1,\n",
        b'{"coflows": [{"id": 1, "release": 1, "due": 2.5, "flows": [{"src": 1, "dst": 2, "size": 1}]}]}',
        b'{"matrices": [[[1]], [[2]]], "deadlines": [1.5, 2]}',
        b'{"columns": ["coflow", "src", "dst"], "data": [[1, 2, 3]]}',
        b'{"coflows": {"a": [[0, 1, 2]], "b": {"weight": 2, "flows": [{"u": 1, "v": 2}]}}}',
        b'{"matrices": [[[1]], [[2]]], "weights": [1, 2], "releases": [0, 3]}',
        b"src\\dst;x;y;total\na;1,0;;1\nb;-;1.200;1200\n",
    ]


def mutated(data, random, pool):
    if (
        data.startswith(b"PK") and data in pool and random.random() < 0.7
    ):  # else its checksums would stop nearly everything
        parts = unzipped(data)
        name = random.choice([name for name in parts if "theme" not in name])
        return zipped(parts | {name: mutated(parts[name], random, pool)})
    for _ in range(random.choice([0, 1, 1, 1, 2, 2, 4])):
        at, kind = random.randrange(len(data) + 1), random.randrange(5)
        if kind == 0:
            data = data[:at] + random.choice(PIECES) + data[at + random.choice([0, 1, 1, 5, 500]) :]
        elif kind == 1:  # binary formats need their length kept
            piece = random.choice([bytes([random.randrange(256)]), bytes([random.randrange(16)]), b"\xff\xff\xff\x7f"])
            data = data[:at] + piece + data[at + len(piece) :]
        elif kind == 2 and (words := list(re.finditer(rb"[\w.]+|\[[^\[\]]*\]|\{[^{}]*\}", data))):
            word = random.choice(words)
            data = (
                data[: word.start()]
                + random.choice([random.choice(PIECES), random.choice(words)[0]])
                + data[word.end() :]
            )
        else:
            lines = data.split(b"\n")
            line = random.choice((data if kind == 3 else random.choice(pool)).split(b"\n"))
            at = random.randrange(len(lines))
            lines[at : at + random.randrange(2)] = [line] * random.randrange(2)
            data = b"\n".join(lines)
    return data


def case(seed, n, pool):
    """An input, and the options to read it with."""
    random = Random(f"{seed}/{n}")
    data = mutated(random.choice(pool), random, pool)
    if random.random() < 0.1:
        wrap = random.choice(
            [
                lambda data: gzip.compress(data, mtime=0),
                bz2.compress,
                lambda data: lzma.compress(data, preset=0),
                lambda data: zipped({"a/b.txt": data}),
                lambda data: tarred({"b.txt": data}),
                lambda data: data.decode("latin-1").encode("utf-16"),
            ]
        )
        data = mutated(wrap(data), random, pool)
    return data, {name: random.choice(values) for name, values in OPTIONS.items() if random.random() < 0.1}


def outcome(path, options):
    """Raises if the reader misbehaves."""
    with warnings.catch_warnings(action="error"):
        sources = list(Sources([path], reading_options(**options), lambda _: None))
    for source in sources:
        assert source.instance or source.error.startswith(str(path)), source.error
        assert "out of memory" not in source.error
    return "read" if sources[0].instance else "refused"


def fuzz(seed, numbers, folder, seconds=float("inf")):
    counts, pool, path, end = Counter(), samples(), Path(folder, "input"), time.monotonic() + seconds
    for n in itertools.takewhile(lambda _: time.monotonic() < end, numbers):
        data, options = case(seed, n, pool)
        path.write_bytes(data)
        try:
            counts[outcome(path, options)] += 1
        except Exception:
            counts["failed"] += 1
            print(f"--seed {seed} --only {n}: {options} {data!r:.300}\n{traceback.format_exc(-2)}", flush=True)
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, metavar="N")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        totals = fuzz(given.seed, itertools.count() if given.only is None else [given.only], scratch, given.seconds)
    print(f"{totals['read']:,} read, {totals['refused']:,} refused, {totals['failed']:,} failed")
    sys.exit(1 if totals["failed"] else 0)
