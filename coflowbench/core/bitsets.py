"""First fit compiled, on one bit a port and round."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from coflowbench.core.arrays import Ints
from coflowbench.core.compiled import OutOfRange, compiled, inlined, requires

RUNS_PER_FLOW, MOST_RUNS = 8, 1 << 22
"""The room for runs in one call: enough for most inputs at once, but at most 100 MB."""


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@inlined
def first_run(free: int, most: int) -> tuple[int, int, int]:
    """The lowest run of ones in a word that has some, cut to `most` bits: its first bit, its length and its mask."""
    low = trailing_zeros(free)
    length = min(trailing_zeros(~(free >> low)), 64 - low, most)
    ones = -1 if length == 64 else (1 << length) - 1  # a shift by all 64 bits is undefined
    return low, length, ones << low


def fit_bitsets(src: Ints, dst: Ints, size: Ints, release: Ints, n_ports: int, rounds: int) -> tuple[Ints, Ints, Ints]:
    """The runs (place in the input, start, length). No flow may need a round past `rounds`."""
    busy = np.zeros((n_ports, rounds // 64 + 2), dtype=np.int64)
    full = np.zeros(n_ports, dtype=np.int64)
    parts, done, capacity = [np.empty((3, 0), dtype=np.int64)], 0, min(RUNS_PER_FLOW * len(src), MOST_RUNS)
    while done < len(src):
        if size[done] > rounds:
            raise OutOfRange("a flow is longer than all rounds")
        out = np.empty((3, capacity + int(size[done])), dtype=np.int64)
        done, count = _fit(src, dst, size, release, done, busy, full, out)
        parts.append(out[:, :count])
    place, start, length = np.concatenate(parts, axis=1)
    return place, start, length


def _flows_fit(src: Ints, dst: Ints, size: Ints, release: Ints, first: int, busy: Ints, full: Ints, out: Ints) -> bool:
    """The last round is not known beforehand, so the loop itself checks that."""
    return (
        0 <= first < len(src) == len(dst) == len(size) == len(release)
        and min(src.min(), dst.min(), size.min(), release.min()) >= 0
        and max(src.max(), dst.max()) < len(busy) == len(full)
        and len(out) == 3
    )


@requires(_flows_fit)
@compiled
def _fit(
    src: Ints, dst: Ints, size: Ints, release: Ints, first: int, busy: Ints, full: Ints, out: Ints
) -> tuple[int, int]:
    """Fit flows from `first` on while `out` surely has room. full[p] counts port p's leading full words."""
    count = 0
    for n in range(first, len(src)):
        left, u, v = size[n], src[n], dst[n]
        if count + left > out.shape[1]:
            return n, count
        # Bit b of word w stands for round 64 w + b + 1. The search starts after the release and all full words.
        word, end = max(release[n] >> 6, full[u], full[v]), -1
        while left:
            if word >= busy.shape[1] - 1:  # the last word stays empty, which ends the counts of full words
                raise OutOfRange("first fit passes its last round")
            free = ~(busy[u, word] | busy[v, word])
            if word == release[n] >> 6:
                # Drop the rounds up to the release.
                free &= -1 << (release[n] & 63)
            # Take this word's free rounds from the earliest on, one run at a time.
            while free and left:
                low, length, bits = first_run(free, left)
                free &= ~bits
                busy[u, word] |= bits
                busy[v, word] |= bits
                left -= length
                if end == word * 64 + low:  # it goes on with the run that ended the last word
                    out[2, count - 1] += length
                else:
                    out[0, count], out[1, count], out[2, count] = n, word * 64 + low + 1, length
                    count += 1
                end = word * 64 + low + length
            word += 1
        while busy[u, full[u]] == -1:
            full[u] += 1
        while busy[v, full[v]] == -1:
            full[v] += 1
    return len(src), count
