"""Merging a long series of sums without holding them all."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar


class _Sized(Protocol):
    def size(self) -> int: ...


_Sums = TypeVar("_Sums", bound=_Sized)


class RunningTotal(Generic[_Sums]):
    """Merges whenever the newcomers outweigh the total so far, which keeps time linear and memory bounded."""

    def __init__(self, merge: Callable[[Sequence[_Sums]], _Sums], memory_limit: int) -> None:
        self._merge, self._allowance = merge, memory_limit // 32
        self._held: list[_Sums] = []
        self._size = 0

    def __bool__(self) -> bool:
        return bool(self._held)

    def add(self, sums: _Sums) -> None:
        self._held.append(sums)
        self._size += sums.size()
        if self._size > max(2 * self._held[0].size(), self._allowance):
            self._held = [self.total()]
            self._size = self._held[0].size()

    def total(self) -> _Sums:
        return self._merge(self._held)
