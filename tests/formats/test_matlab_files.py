"""SciPy reads .mat files in a process of its own, whose failures are errors like any other."""

import io
import struct
import zlib

import numpy as np
import pytest
import scipy.io
from reading_aids import CASES

import coflowbench as cb
from coflowbench.formats.files import access, array_files


def mat(**named):
    file = io.BytesIO()
    scipy.io.savemat(file, named)
    return file.getvalue()


GOOD = mat(D=np.array([[0, 2], [3, 0]]))


def test_the_storage_of_objects_is_no_demand_matrix(read):
    objects = (CASES / "objects-only.mat").read_bytes()
    for format in (None, "matrices"):
        assert "it holds only objects, 'coflows'" in read.refusal(objects, "a.mat", format=format)
    assert read(GOOD + objects[array_files.HEADER_SIZE :]).units == 5 and "ignored 'coflows'" in read.notices


def test_an_open_shop_is_read_from_arrays(read):
    assert read.path(CASES / "shop.mat", format="open-shop") == read.path(CASES / "shop-right.csv")
    with pytest.raises(cb.InputError, match=r"one matrix, but 3 weights.*--from open-shop"):
        cb.read(CASES / "shop.mat")
    shop = read(mat(p=np.array([[2, 1], [1, 0], [0, 3]]), due_dates=[4, 5, 6]), format="open-shop")
    assert shop.deadlines == (4, 5, 6) and shop.bottlenecks.tolist() == [2, 1, 3] and "each row" in read.notices
    assert "it has 3 order(s)" in read.refusal(mat(p=np.ones((3, 2)), w=[1] * 4), format="open-shop")


@pytest.mark.slow
def test_a_crash_costs_only_an_error(read, monkeypatch):
    dump = array_files.pickle.dump

    def crash_and_dump(*arguments):
        array_files._worker().process.kill()
        dump(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(array_files.pickle, "dump", crash_and_dump)
        assert "it crashed the reader" in read.refusal(GOOD)
    assert read(GOOD).units == 5


@pytest.mark.slow
def test_a_bomb_is_stopped_while_it_expands(read, monkeypatch):
    cells = 2**29  # a row of that many zero bytes
    head = struct.pack("<8I", 6, 8, 9, 0, 5, 8, 1, cells) + struct.pack("<HH4sII", 1, 1, b"D", 2, cells)
    packer = zlib.compressobj(1)
    packed = packer.compress(struct.pack("<II", 14, len(head) + cells) + head)
    packed += b"".join(packer.compress(bytes(2**24)) for _ in range(cells >> 24)) + packer.flush()
    monkeypatch.setattr(access, "MAX_BYTES", 10**7)
    assert read(GOOD).units == 5
    worker = array_files._worker().process
    assert "above the limit of 10,000,000 bytes" in read.refusal(GOOD + struct.pack("<II", 15, len(packed)) + packed)
    assert worker.poll() is not None and read(GOOD).units == 5
