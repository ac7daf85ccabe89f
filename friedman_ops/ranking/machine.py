"""A few processor instructions that Numba does not offer, and the hash that picks a table slot."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from friedman_ops.runtime.kernels import Array, inlined

GOLDEN = 0x9E3779B97F4A7C15


def _load_word(context: Any, address: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return builder.load(pointer, align=1)

    return types.int64(types.int64), generate


def _load_byte(context: Any, address: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(8).as_pointer()))

    return types.uint8(types.int64), generate


def _prefetch_address(context: Any, address: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [pointer, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep close, data

    return types.none(types.int64), generate


def _count_ones(context: Any, word: Any) -> tuple[Any, Any]:
    return types.int64(types.int64), lambda context, builder, signature, words: builder.ctpop(words[0])


# Inside kernels only. load_word(address): the eight bytes there, at any alignment.
load_word = cast(Callable[[Any], int], intrinsic(_load_word))
load_byte = cast(Callable[[Any], int], intrinsic(_load_byte))
# prefetch_address(address): start loading the bytes there into the cache. Any address is harmless.
prefetch_address = cast(Callable[[Any], None], intrinsic(_prefetch_address))
# count_ones(word): the number of bits that are set.
count_ones = cast(Callable[[Any], int], intrinsic(_count_ones))


@inlined
def prefetch(array: Array, index: int | np.int64) -> None:
    """The same for an element of an array, given by its flat index."""
    prefetch_address(np.int64(array.ctypes.data) + np.int64(index) * array.itemsize)


@inlined
def slot_of(word: int, bits: int) -> Any:
    """Multiplicative hashing into a table of 2 ** bits slots."""
    mixed = np.uint64(word) * np.uint64(GOLDEN)
    return ((mixed ^ (mixed >> np.uint64(32))) * np.uint64(GOLDEN)) >> np.uint64(64 - bits)
