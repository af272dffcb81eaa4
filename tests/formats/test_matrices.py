import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from fuzz_readers import written
from reading_aids import flows, releases, weights

import coflowbench as cb

STACK = np.array([[[0, 4], [1, 0]], [[2, 0], [0, 3]], [[0, 0], [7, 0]]])
EXPECTED = cb.from_matrices(STACK)
GRID = np.array([[0, 4, 1], [2, 0, 0], [0, 3, 0]])


def npy(array):
    return written(lambda file: np.save(file, array))


def npz(*arrays, **named):
    return written(lambda file: np.savez_compressed(file, *arrays, **named))


def mat(compressed=False, **named):
    return written(lambda file: scipy.io.savemat(file, named, do_compression=compressed))


def cells(matrices):
    array = np.empty(len(matrices), dtype=object)
    for n, matrix in enumerate(matrices):
        array[n] = matrix
    return array


SAME = {
    "floats": npy(STACK.astype(np.float32)),
    "big-endian by columns": npy(np.asfortranarray(STACK.astype(">i2"))),
    "npz": npz(STACK),
    "npz with others": npz(traffic=STACK, seed=3, names=["a", "b"]),
    "mat": mat(D=STACK),
    "mat by pages": mat(True, D=np.moveaxis(STACK, 0, 2).astype(float), n=2, note="text", more={"a": 1}),
    "mat cells": mat(D=cells([*STACK[:2], scipy.sparse.csc_array(STACK[2].astype(float))])),
    "json": json.dumps(STACK.tolist(), indent=1),
    "json floats": json.dumps({"matrices": STACK.astype(float).tolist(), "seed": 3}),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_containers_agree(read, content):
    assert read(content) == read(content, format="matrices") == EXPECTED


def test_a_cube_follows_the_program_that_wrote_it(read):
    cube = mat(D=STACK[:2])
    assert read(cube) == cb.from_matrices(STACK[:2]) and "first axis" in read.notices
    by_matlab = b"MATLAB 5.0 MAT-file, Platform: GLNXA64".ljust(116) + cube[116:]
    assert read(by_matlab) == cb.from_matrices(np.moveaxis(STACK[:2], 2, 0)) and "last axis" in read.notices


def test_several_arrays(read):
    assert read(npz(*STACK)).ids == ("arr_0", "arr_1", "arr_2") and "each of the arrays" in read.notices
    assert "--column size=a" in read.refusal(npz(a=STACK, b=STACK + 1))
    assert read(npz(a=STACK + 1, b=STACK), columns={"size": "b"}) == EXPECTED
    named = {"demands": STACK.tolist(), "weights": [0.1, 2, 3], "arrivals": [0, 5, 9]}
    for content in (npz(**named), mat(**named), json.dumps(named)):
        instance = read(content, first=2)
        assert (list(map(float, weights(instance))), releases(instance)) == ([0.1, 2], [0, 5])
    assert "the weights must be as many" in read.refusal(npz(d=STACK, weights=[1, 2]))
    assert "--column release=times" in read.refusal(npz(d=STACK, times=[1, 2, 3]))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_sparse_matrix(read, layout):
    content = written(lambda file: scipy.sparse.save_npz(file, scipy.sparse.csr_array(GRID).asformat(layout)))
    assert read(content) == cb.from_matrices([GRID])
    assert read(mat(D=scipy.sparse.csc_array(GRID > 0))) == cb.from_matrices([np.sign(GRID)])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_nothing_is_unpickled(read):
    for content in (npy(np.array([Trap()])), npz(np.array([Trap()])), pickle.dumps(Trap())):
        assert "pickle" in read.refusal(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npy(STACK - 1), "matrix 0: size -1 is negative (at [0, 0])"),
        (npy(STACK / 2), "matrix 0: size 0.5 is not whole; --unit 0.1 "),
        (npy(np.where(STACK == 7, np.nan, STACK)), "matrix 2: size 'nan' is not finite (at [1, 0])"),
        (npy(STACK)[:-1], "truncated"),
        (npy(STACK).replace(b"(3, 2, 2), }" + b" " * 9, b"(3000000000, 2, 2), }"), "needs more data"),
        (npy(np.arange(3)), "no array of numbers with two or three dimensions"),
        (mat(D=STACK)[:-9], "damaged or truncated"),
        (mat(D=STACK * 1j), "complex"),
        (mat(D=STACK).replace(b"\0\1IM", b"\0\2IM"), "save it with the option -v7"),
        ("[[[1, 2], [3]]]", "equally long"),
        ("[[[0, 1, 5], [0, 2, 3]], [[1, 1, 2]]]", "could be flows"),
        ("[[1, 0, 2, 5], [1, 1, 2, 2], [2, 0, 3, 3]]", "could be flows"),
        (",a,b\na,0,x\nb,1,0\n", "line 2: size 'x' is not a number"),
        (",a,b,c\na,0,1,1\nb,1,0,1\nc,1", "line 4: 2 cells, but the first row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_matrices_name_their_place(read, content, cause):
    assert cause in read.refusal(content)


FRAME = pd.DataFrame(GRID)
GRIDS = {
    "bare": FRAME.to_csv(header=False, index=False),
    "pandas": FRAME.to_csv(),
    "pandas without index": FRAME.to_csv(index=False),
    "printed": FRAME.to_string(),
    "tabs": FRAME.to_csv(sep="\t"),
    "savetxt": written(lambda file: np.savetxt(file, GRID, header="demands")),
    "savetxt with commas": written(lambda file: np.savetxt(file, GRID, delimiter=", ")),
    "decimal commas": FRAME.astype(float).to_csv(sep=";", decimal=",", header=False, index=False),
    "title and gaps": "Traffic in May\n\nfrom/to,0,1,2,\n0,-,4,1,\n1,2,-,,\n2,,3,-,\n",
    "totals": "src,0,1,2,Total\n0,0,4,1,5\n1,2,0,0,2\n2,0,3,0,3\nTotal,2,7,1,10\n",
    "json": json.dumps(GRID.tolist()),
    "workbook": written(FRAME.to_excel),
}


@pytest.mark.parametrize("content", GRIDS.values(), ids=GRIDS)
def test_a_grid_is_one_coflow(read, content):
    assert read(content) == read(content, format="matrices") == cb.from_matrices([GRID])
    assert "3 inputs by 3 outputs" in read.notices


@pytest.mark.parametrize(
    ("content", "units"),
    [
        ("1,0,2,5\n1,1,2,2\n2,0,3,3\n2,1,3,1\n", 29),
        ("1 2 3\n4 5 6\n", 21),
        ("algorithm,cct,seconds\nsebf,3,4\nfifo,5,6\n", 18),
        (",cct,seconds\n0,3,4\n1,5,6\n", 18),
        ("h1,5,0\nh2,0,3\nh3,1,1\n", 10),
    ],
)
def test_a_grid_that_may_be_something_else_needs_the_option(read, content, units):
    assert "--from matrices" in read.refusal(content)
    assert read(content, format="matrices").units == units


def test_labels_are_kept(read):
    assert flows(read("sender,x,y\na,0,2\n")) == [("0", "a", "y", 2)]
    assert flows(read("h1,h2\n0,2\n1,0\n")) == [("0", "h1", "h2", 2), ("0", "h2", "h1", 1)]
    assert read(npy(STACK / 2), unit="0.5") == EXPECTED
