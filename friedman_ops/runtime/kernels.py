"""Compiling Numba kernels and running them on threads."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from friedman_ops.runtime import kernel_cache
from friedman_ops.runtime.threads import each, shares

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use. Never `parallel=True`: its threads do not survive Airflow's forks."""
    return _compiled(function)


def uncounted(function: _Function) -> _Function:
    """A kernel that allocates nothing. Numba then counts no references, which would slow its short loops."""
    return _compiled(function, _nrt=False)


def _compiled(function: _Function, **flags: bool) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **flags)(function)
    with suppress(RuntimeError, OSError):  # as when neither the package nor the home folder is writable
        if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
            kernel_cache.attach(compiled)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it, where a call costs more than its work."""
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))


def over_segments(work: Callable[[int, int], object], start: Array, cost: int = 1) -> None:
    """Call `work(first, stop)` on runs of the segments that `start` delimits, balanced by their length."""
    cuts = np.searchsorted(start, [share.start for share in shares(int(start[-1]), cost)]).tolist()
    each(lambda run: work(*run), list(pairwise([*cuts, len(start) - 1])))


def elementwise(function: Callable[..., Any], *arguments: Array | float) -> Array:
    """Apply a costly ufunc on threads."""
    arrays = np.broadcast_arrays(*arguments)
    out = np.empty(arrays[0].shape)
    cost = out.size // max(len(out), 1)
    each(lambda rows: function(*(array[rows] for array in arrays), out=out[rows]), shares(len(out), cost))
    return out


def read_only(array: Array, dtype: Any) -> Array:
    """Numba compiles anew for each dtype, layout and writability: give it one form of outside data."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


def take(source: Array, index: Array) -> Array:
    """`source[index]` on threads, for 4- or 8-byte elements and uint32 indices."""
    out = np.empty(len(index), source.dtype)
    word = np.uint64 if source.itemsize == 8 else np.uint32
    words, target = read_only(source.view(word), word), out.view(word)
    each(lambda rows: _take(words, index[rows], target[rows]), shares(len(index)))
    return out


@kernel
def _take(source: Array, index: Array, out: Array) -> None:
    for i in range(len(index)):
        out[i] = source[index[i]]


@kernel
def scramble(word: Any) -> Any:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014): a fixed bijection on uint64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def starts(lengths: Array) -> Array:
    """Offsets of consecutive segments, with the end as the last one."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def order_by(bucket: Array, buckets: int) -> tuple[Array, Array]:
    """A stable counting sort: the uint32 indices in the order of their buckets, and each bucket's offset."""
    start, order = starts(np.bincount(bucket, minlength=buckets)), np.empty(len(bucket), np.uint32)
    _fill_order(bucket, start[:-1].copy(), order)
    return order, start


@kernel
def _fill_order(bucket: Array, cursor: Array, order: Array) -> None:
    for row in range(len(bucket)):
        order[cursor[bucket[row]]] = row
        cursor[bucket[row]] += 1


def ragged_range(first: Array, lengths: Array) -> Array:
    """The concatenation of `arange(first[i], first[i] + lengths[i])`."""
    out = np.empty(int(np.sum(lengths)), np.int64)
    _fill_ranges(read_only(first, np.int64), read_only(lengths, np.int64), out)
    return out


@kernel
def _fill_ranges(first: Array, lengths: Array, out: Array) -> None:
    at = np.uint64(0)
    for i in range(len(first)):
        for number in range(first[i], first[i] + lengths[i]):
            out[at] = number
            at += np.uint64(1)
