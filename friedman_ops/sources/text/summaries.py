"""Rows under a wide table, such as "Mean" and "SD", that summarise the blocks and are not blocks."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from friedman_ops.errors import warn
from friedman_ops.runtime.kernels import Array

TAIL = 12  # rows

_SPREAD = ("sd", "population sd")
_STATISTICS = {
    r"totals?|overall|summe|gesamt": ("sum", "mean"),
    r"sum": ("sum",),
    r"means?|averages?|avg|mittelwert|moyenne": ("mean",),
    r"medians?": ("median",),
    r"s\.?d|st(an)?d(ard)?[\W_]*(dev(iation)?)?|stdev(\.?[sp])?": _SPREAD,
}
# These may as well be a person or a sample, so they count only if their values bear them out.
_MINOR = {
    r"all": ("sum", "mean"),
    r"min(imum)?": ("min",),
    r"max(imum)?": ("max",),
    r"n|count": ("count",),
    r"var(iance)?": ("variance",),
    r"s\.?e\.?m?|std[\W_]*err(or)?|standard error": ("se",),
}


def statistics_of(caption: str, words: dict[str, tuple[str, ...]] = _MINOR | _STATISTICS) -> tuple[str, ...]:
    """What a row with this label claims to be. One more word may follow, as in "Mean score"."""
    for pattern, names in words.items():
        if re.fullmatch(
            rf"\W*((grand|overall|column) )?({pattern})(\s+[a-z]+|\s*\(.*\))?\W*", caption.lower()
        ):
            return names
    return ()


def is_summary(caption: str) -> bool:
    return bool(statistics_of(caption, _STATISTICS))


def find(values: pl.DataFrame, captions: Sequence[str], lines: Sequence[int], path: str) -> list[int]:
    """The lines to leave out. `values` has the numbers of every row; the others describe the last rows."""
    table, labelled = values.to_numpy(), 0
    while labelled < len(captions) and statistics_of(captions[-1 - labelled]):
        labelled += 1

    def proved(count: int) -> list[int]:
        known = _computed(values[:-count]) if len(values) - count > 1 else {}
        claims = {row: statistics_of(captions[row]) for row in range(-count, 0) if known}
        return [row for row in claims if any(_agree(table[row], known[name]) for name in claims[row])]

    def named(rows: Sequence[int]) -> str:
        return ", ".join(f"{captions[row]!r} (line {lines[row]})" for row in rows)

    left_out = max(map(proved, range(labelled, 0, -1)), key=len, default=[])
    if not any(is_summary(captions[row]) or captions[row] == "All" for row in left_out):
        left_out = []
    if left_out:
        warn(f"Left out the rows {named(left_out)} of {path}: they summarise the rows above them.")
    for row in range(-len(captions), 0):
        if row not in left_out and is_summary(captions[row]):
            warn(
                f"Line {lines[row]} of {path} starts with {captions[row]!r} and counts as a block, because "
                "its values are not that summary of all rows above. If it is one, take it out of the table."
            )
    if not labelled and len(values) > 3 and not (table[:-1] == table[-1]).any(axis=0).all():
        known = _computed(values[:-1])
        for name in ("sum", "mean", "sd"):
            if np.allclose(table[-1], known[name], rtol=1e-9, atol=0):
                warn(
                    f"Line {lines[-1]} of {path} holds the {name} of the rows above it, but has no such "
                    f"label, so it counts as a block. If it is a summary, label it {name.title()!r}."
                )
                break
    return [lines[row] for row in left_out]


def _computed(values: pl.DataFrame) -> dict[str, Array]:
    every = pl.all()
    statistics = {"sum": every.sum(), "mean": every.mean(), "median": every.median(), "count": every.count()}
    statistics |= {"sd": every.std(), "population sd": every.std(0), "se": every.std() / every.count().sqrt()}
    statistics |= {"min": every.min(), "max": every.max(), "variance": every.var()}
    return {name: values.select(rule).to_numpy()[0].astype(float) for name, rule in statistics.items()}


def _agree(shown: Array, true: Array) -> bool:
    """To the decimals that are shown. An empty cell neither agrees nor disagrees."""
    shown, true = shown[np.isfinite(shown)], true[np.isfinite(shown)]
    decimals = next((n for n in range(12) if np.allclose(shown.round(n), shown, rtol=1e-13, atol=0)), 12)
    # A whole unit, since the rows above may be rounded too.
    step = 10.0**-decimals if decimals else 0.5
    return len(shown) > 0 and np.allclose(shown, true, rtol=1e-9, atol=step)
