"""Compact letter displays: two treatments share a letter exactly when they do not differ."""

import numpy as np

from friedman_ops.runtime.kernels import Array, kernel, starts

_ALPHABET = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"


def letter_names(count: int) -> list[str]:
    """a to z, A to Z, then a1 to Z1, a2 and so on."""
    size = len(_ALPHABET)
    return [_ALPHABET[letter % size] + str(letter // size or "") for letter in range(count)]


def letter_sets(differ: Array, best_first: Array) -> tuple[Array, Array]:
    """The letters of each treatment of a (groups, k, k) panel, as offsets and letter numbers."""
    groups, k = best_first.shape
    room = 2 * groups * k
    while True:
        owner, letter = np.empty(room, np.int64), np.empty(room, np.int64)
        count = _cover(differ, best_first, np.empty((k, k), bool), np.empty((2, k), np.int64), owner, letter)
        if count >= 0:
            owner, letter = owner[:count], letter[:count]
            return starts(np.bincount(owner, minlength=groups * k)), letter[np.argsort(owner, kind="stable")]
        room *= 8


@kernel
def _cover(
    differ: Array, best_first: Array, covered: Array, scratch: Array, owner: Array, letter: Array
) -> int:
    """Grow each uncovered pair into a maximal clique of non-differences (Gramm et al. 2007).

    Returns the number of (treatment, letter) entries, or -1 when out of room.
    """
    groups, k = best_first.shape
    count, members, fits = 0, scratch[0], scratch[1]
    for group in range(groups):
        for a in range(k):
            for b in range(k):
                covered[a, b] = differ[group, a, b]
        letters = 0
        for i in range(k):
            a = best_first[group, i]
            for j in range(i + 1, k + 1):
                b = best_first[group, j] if j < k else a  # last, a treatment that differs from all others
                if covered[a, b]:
                    continue
                if count + k > len(owner):
                    return -1
                for other in range(k):
                    fits[other] = not (differ[group, a, other] or differ[group, b, other])
                size = 0
                for place in range(k):
                    member = best_first[group, place]
                    if fits[member]:
                        members[size] = member
                        size += 1
                        for other in range(k):
                            fits[other] &= not differ[group, member, other]
                for first in range(size):
                    owner[count], letter[count] = group * k + members[first], letters
                    count += 1
                    for second in range(size):
                        covered[members[first], members[second]] = True
                letters += 1
    return count
