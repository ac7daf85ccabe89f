"""Numba's cache of compiled code, made to notice changes in other files.

A kernel is compiled together with the kernels that it calls and the constants that it reads, but Numba
looks only at the kernel's own file.
"""

import inspect
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache


class DependencyCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Not in the constructor: a kernel may call one that is defined further down.
        return (*super()._index_key(signature, codegen), _digest(self._py_func), numba.config.BOUNDSCHECK)


def attach(dispatcher: Any) -> None:
    """Raises RuntimeError or OSError where there is no folder to write to, or no source file to read."""
    # Read now, so that a file that is edited while this process runs cannot be credited with the old code.
    _file_digest(dispatcher.py_func.__code__.co_filename)
    dispatcher._cache = DependencyCache(dispatcher.py_func)


@cache
def _digest(function: Any) -> str:
    parts = [_file_digest(function.__code__.co_filename)]
    for name in sorted(set(_names(function.__code__)) & function.__globals__.keys()):
        used = function.__globals__[name]
        if inspect.isfunction(inner := inspect.unwrap(used)):  # a kernel or an intrinsic
            parts.append("" if inner is function else _digest(inner))
        elif not isinstance(used, ModuleType) and not callable(used):
            parts.append(repr(used))
    return sha256("\n".join(parts).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(path: str) -> str:
    return sha256(Path(path).read_bytes()).hexdigest()
