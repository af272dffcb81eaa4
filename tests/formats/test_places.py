"""Where input comes from: folders, archives and streams, within the limits."""

import bz2
import errno
import gzip
import io
import json
import lzma
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from fuzz_readers import fuzz, tarred, written, zipped
from reading_aids import CASES

import coflowbench as cb
from coflowbench.formats.files import access as files
from coflowbench.formats.format import reading_options
from coflowbench.formats.instances.parts import builder
from coflowbench.formats.reading import Sources

TINY = (CASES / "tiny.csv").read_bytes()
BYTES = (CASES / "cols-bytes.csv").read_bytes()
OTHER = {
    "LICENSE": b"Permission is granted, from now on, to any job or person.\nNo warranty.\n",
    "config.json": b'{"coflows": [10, 20], "ports": 4}',
    "settings.json": b'// mine\n{"seed": 3}',
    "results.csv": b"coflow,cct\n1,3.5\n2,4\n",
    "table.csv": b"algorithm,cct,seconds\nsebf,3,4\nfifo,5,6\n",
    "seeds.txt": b"11 12 13\n14 15 16\n17 18 19\n",
    "plot.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "run.py": b"for job in jobs:\n    send(job, src, dst)\n",
    "README.txt": b"The columns are\n\n  coflow,src,dst,size\n\nand sizes are in MB.\nAsk us for more.\n",
    "model.pkl": b"\x80\x04N.",
    "losses.npy": written(lambda file: np.save(file, np.ones(3))),
}
BROKEN = {
    "cut.dat": TINY[:-5],
    "lacking.csv": b"coflow,src,size\nk,a,1\n",
    "bare.csv": b"1,0,2,5\n1,1,2,2\n",
    "cut.json": b'{"coflows": [{"id": 1, "flows": [',
    "trace": b"4 1\n1 0 2 0 1 2 2:6.0\n",
    "hole.csv": TINY + b"\0\0\0" + TINY,
    "cut.csv.gz": gzip.compress(TINY)[:-9],
    "cut.zip": zipped({"a.csv": TINY})[:-30],
    "cut.tar": tarred({"a.csv": TINY, "b.csv": TINY})[:1100],
}
QUIET = {"README.md": b"", ".hidden.csv": b"", "__MACOSX/a.csv": b"", "out/.coflowbench": b"", "out/a.csv": TINY}
GOOD = {"b/tiny.data": TINY, "a.csv.bz2": bz2.compress(TINY), "inner.zip": zipped({"z.csv.xz": lzma.compress(TINY)})}


def as_folder(path, contents):
    for name, content in contents.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)


PACKERS = {
    "folder": as_folder,
    "all.zip": lambda path, contents: path.write_bytes(zipped(contents)),
    "all.tar.gz": lambda path, contents: path.write_bytes(
        gzip.compress(tarred({f"./{n}": c for n, c in contents.items()}))
    ),
}


def search(path, **options):
    notices = []
    sources = list(Sources([path], reading_options(**options), notices.append))
    return {Path(source.path).relative_to(path).as_posix(): source for source in sources}, "\n".join(notices)


@pytest.mark.parametrize("name", PACKERS)
def test_an_archive_works_as_a_folder_and_content_decides(tmp_path, name):
    PACKERS[name](tmp_path / name, OTHER | BROKEN | QUIET | GOOD)
    sources, notices = search(tmp_path / name)
    assert [path for path, source in sources.items() if source.instance] == [
        "a.csv.bz2",
        "b/tiny.data",
        "inner.zip/z.csv.xz",
    ]
    assert {path for path, source in sources.items() if source.error} == set(BROKEN)
    assert [notices.count(f"{os.sep}{other}") for other in OTHER] == [1] * len(OTHER)
    assert not any(quiet in notices for quiet in QUIET)
    assert os.listdir(tmp_path) == [name]


def test_a_named_format_still_passes_over_other_files(tmp_path):
    as_folder(
        tmp_path, {"a.txt": (CASES / "trace-weighted.txt").read_bytes(), "b.csv": TINY, "LICENSE": OTHER["LICENSE"]}
    )
    sources, notices = search(tmp_path, format="weighted")
    assert sources["a.txt"].instance and "it fits --from csv" in sources["b.csv"].error and "LICENSE" in notices


def test_one_instance_of_an_archive(read, tmp_path):
    assert "several instances; name one" in read.refusal(zipped(GOOD), "all.zip")
    assert cb.read(tmp_path / "all.zip" / "inner.zip" / "z.csv.xz") == cb.read(tmp_path / "all.zip/b") == read(TINY)
    with pytest.raises(cb.InputError, match="holds no such file"):
        cb.read(tmp_path / "all.zip" / "c.csv")
    assert "has no instance" in read.refusal(zipped(OTHER))


def test_sizes_are_checked_before_they_are_expanded(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10**5)
    large, half = TINY + b"\n" * 10**6, gzip.compress(TINY + b"\n" * 60_000)
    for content in (
        bz2.compress(large),
        lzma.compress(large),
        written(lambda file: np.savez_compressed(file, np.zeros((1000, 1000)))),
        written(lambda file: scipy.io.savemat(file, {"a": np.zeros((1000, 1000))}, do_compression=True)),
    ):
        assert "above the limit of 100,000 bytes" in read.refusal(content)
    (read.folder / "two.zip").write_bytes(zipped({"a.csv.gz": half, "b.csv.gz": half}))
    sources, _ = search(read.folder / "two.zip")
    assert sources["a.csv.gz"].instance and "above the limit" in sources["b.csv.gz"].error
    assert "nest deeper" in read.refusal(zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d": TINY})})})}))


def test_flows_are_counted_before_any_is_made(read, monkeypatch):
    monkeypatch.delattr(builder.InstanceBuilder, "add_flows")
    ports = range(3000)
    line = f"0 3000 {' '.join(map(str, ports))} 3000 {' '.join(f'{port}:1' for port in ports)}\n"
    assert "line 3: the flows are above the limit of 20,000,000" in read.refusal(f"a {line}b {line}c {line}")
    monkeypatch.setattr(builder, "MAX_FLOWS", 7)
    assert "above the limit of 7" in read.refusal(json.dumps(np.ones((2, 2, 2)).tolist()))


@pytest.mark.parametrize(
    "step",
    [
        "coflowbench.formats.files.access.read_limited",
        "coflowbench.formats.instances.parts.builder.instance_from_fractions",
    ],
)
def test_running_out_of_memory_names_the_file(read, monkeypatch, step):
    def exhausted(*arguments, **more):
        raise MemoryError

    monkeypatch.setattr(step, exhausted)
    assert "input.csv: out of memory" in read.refusal(TINY)


@pytest.mark.parametrize("busy", [PermissionError(errno.EACCES, "in use"), OSError(errno.EBUSY, "in use")])
def test_a_busy_rename_is_retried(cli, monkeypatch, tmp_path, busy):
    replace, tries = Path.replace, []

    def reluctant(source, target):
        tries.append(source)
        if tries.count(source) < 3:
            raise busy
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", reluctant)
    monkeypatch.delattr(Path, "rename")
    monkeypatch.setattr(files, "BUSY_PAUSES", (0, 0))
    cli("gap", CASES / "tiny.csv", "-a", "sebf", "--out", "saved")
    assert cb.verify(tmp_path / "saved")
    monkeypatch.setattr(files, "BUSY_PAUSES", (0,))
    with pytest.raises(cb.InputError, match="cannot be written: in use"):
        files.write_atomically(tmp_path / "a", "text")
    assert os.listdir(tmp_path) == ["saved"]


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="this system has no names for open files")
def test_a_file_that_is_open_as_a_stream_keeps_its_other_output(tmp_path):
    with (tmp_path / "log").open("wb", buffering=0) as log:
        log.write(b"before\n")
        files.write_atomically(Path(f"/dev/fd/{log.fileno()}"), "text\n")
        log.write(b"after\n")
    assert (tmp_path / "log").read_text() == "before\ntext\nafter\n"


@pytest.fixture
def pipe(monkeypatch):
    return lambda data: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_each_name_of_standard_output_works_as_a_dash(cli, tmp_path, name):
    (tmp_path / "a.csv").write_text("coflow,src,dst,size\nc,a,x,2\n")
    for command in (["convert", "a.csv"], ["solve", "a.csv", "-a", "sebf", "--schedule"]):
        printed = cli(*command, name).out
        assert printed == cli(*command, "-").out and printed.startswith("coflow,")


def test_a_dash_is_standard_input_or_output(cli, pipe, read, tmp_path):
    pipe(gzip.compress(TINY))
    assert read(cli("convert", "-", "-").out) == read(cli("convert", "-", "-", "--to", "json").out) == read(TINY)
    assert cli("hypergraph", "-", "--format", "json").json["name"] == "stdin"
    assert "min" in cli("export", "-", "-").out
    assert read(cli("generate", "--out", "-").out) == cb.generate()
    pipe(cli("solve", CASES / "tiny.csv", "-a", "exact", "--schedule", "-").out.encode())
    assert "19" in cli("verify", CASES / "tiny.csv", "--schedule", "-").out
    for content in (TINY, BYTES):
        pipe(content)
        cli("gap", "-", "-a", "sebf", "--out", "saved")
    assert len(cb.load_results(tmp_path / "saved")) == 2 and not (tmp_path / "-").exists()


@pytest.mark.slow
def test_notices_reach_the_results_and_belong_to_the_last_reading(cli, tmp_path):
    def notices():
        run = cli("gap", "a.csv", "-a", "sebf", "--out", "saved", "--format", "json")
        assert cb.load_results(tmp_path / "saved")[0].notices == run.first["notices"]
        return run.first["notices"], run.err

    (tmp_path / "a.csv").write_bytes(BYTES.replace(b"bytes", b"size"))
    assert notices()[0] == []
    (tmp_path / "a.csv").write_bytes(BYTES)
    (notice,), printed = notices()
    assert "'bytes'" in notice and f"a.csv: {notice}" in printed and "reused" in printed.lower()
    assert cb.verify(tmp_path / "saved")
    cli("report", "saved", "--out", "page")
    assert "1 of them became one unit" in (tmp_path / "page" / "report.html").read_text()
    assert cli("claims", "a.csv", "--format", "json").first["notices"] == [notice]
    for command in (["solve", "-a", "sebf"], ["hypergraph"]):
        assert cli(*command, "a.csv", "--format", "json").json["notices"] == [notice]
    assert all(result.notices == [] for result in cb.load_results(CASES.parents[1] / "stored" / "1" / "results"))


def test_a_notice_that_many_files_share_is_counted(tmp_path):
    as_folder(tmp_path, {f"{n}.csv": BYTES for n in range(9)})
    sources, notices = search(tmp_path)
    assert notices.count("'bytes'") == 4 and "6 more file(s)" in notices
    assert all(source.notices for source in sources.values())


@pytest.mark.slow
def test_damaged_files_give_an_instance_or_an_input_error(tmp_path):
    assert set(fuzz(0, range(500), tmp_path)) == {"read", "refused"}
