"""Rows that cannot be ranked as they are: the messages, which name the block at fault."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.options import Columns, Options
from friedman_ops.ranking import labels
from friedman_ops.ranking.blocks import Census
from friedman_ops.ranking.cells import Cells
from friedman_ops.ranking.layout import Layout
from friedman_ops.ranking.rows import Rows
from friedman_ops.ranking.stable_hash import hash_of_ids
from friedman_ops.runtime.kernels import Array

ORDINARY_SPLIT = (
    "If each user stays in one variant, that is an ordinary split, which cannot be tested here. Taking the "
    "day as the block does not help: the same users return each day, so most runs would find a difference "
    "where there is none. Use a tool for separate groups, such as Welch's t-test on one value for each user."
)
NOT_MATCHED = (
    "Every block holds a single treatment, so the data is not matched and Friedman's test does not apply. "
    f"Check that block names what the treatments share. {ORDINARY_SPLIT}"
)


@dataclass(frozen=True)
class Places:
    """Names cells and blocks in error messages."""

    rows: Rows
    cells: Cells
    groups: list[pl.Series]
    columns: Columns

    def check_clusters(self, names: Sequence[str]) -> None:
        """Refuse the first block that has rows of two clusters."""
        rows, cells = self.rows, self.cells
        if not rows.height or set(names) <= {*self.columns.by, *self.columns.block}:
            return
        row, offsets = cells.row % rows.height, cells.row_offsets()
        hashes = hash_of_ids(rows.cluster)[row]
        changes = np.append(hashes[1:] != hashes[:-1], False)
        changes[offsets[1:] - 1] = False
        if not changes.any():
            return
        at = int(changes.argmax())
        one, other = (labels.describe(names, rows.cluster, int(row[i])) for i in (at, at + 1))
        cell = at if cells.row_start is None else int(np.searchsorted(cells.row_start, at, "right")) - 1
        fix = (
            f"Each cluster has only one treatment, so nothing is matched. {ORDINARY_SPLIT}"
            if self._is_ordinary_split(hashes)
            else f"If each of them saw every treatment, add {names[0]!r} to block."
        )
        raise DataError(
            f"A block must lie in one cluster, but {self._block(cell)} has both {one} and {other}. {fix}"
        )

    def _is_ordinary_split(self, hashes: Array) -> bool:
        cells = self.cells
        treatment = (
            cells.treatment if cells.row_start is None else cells.treatment.repeat(np.diff(cells.row_start))
        )
        group = np.repeat(
            np.arange(len(cells.group_start) - 1), np.diff(cells.row_offsets()[cells.group_start])
        )
        seen = pl.DataFrame({"group": group, "cluster": hashes, "treatment": treatment}).unique()
        return seen.n_unique(["group", "cluster"]) == seen.height

    def duplicate(self, row_start: Array, options: Options) -> str:
        sizes = np.diff(row_start)
        cell, ways = int(np.argmax(sizes > 1)), "set aggregate (mean, median, sum, min, max)"
        ways = f"or {ways}" if options.clusters else f"{ways}, or rank every row with test='prentice'"
        return (
            f"Duplicate cell: {sizes[cell]} rows have {self._treatment(self.cells.treatment[cell])} in "
            f"{self._block(cell)} (such cells: at least {np.count_nonzero(sizes > 1):,}). "
            f"Remove the duplicates, add the column that tells them apart to block, {ways}."
        )

    def incomplete(self, census: Census, layout: Layout, value: Array, metric: str) -> str:
        block = int(np.argmin(census.used_size > 0))
        low, high = self.cells.block_start[block : block + 2]
        wanted = layout.treatment[layout.group_of_slot == self._group(low)]
        lacking = np.setdiff1d(wanted, self.cells.treatment[low:high][~np.isnan(value[low:high])])[0]
        return (
            f"Incomplete block: {self._block(low)} has no {metric!r} for {self._treatment(lacking)}. "
            "Use incomplete='drop' to leave such blocks out, or test='prentice' to use them."
        )

    def _group(self, cell: int) -> int:
        return int(np.searchsorted(self.cells.block_start[self.cells.group_start], cell, "right")) - 1

    def _treatment(self, code: int) -> str:
        return labels.describe([self.columns.treatment or "treatment"], [self.rows.treatments], int(code))

    def _block(self, cell: int) -> str:
        row = self.cells.first_row(cell) % self.rows.height
        block = labels.describe(self.columns.block, self.rows.block, row) or f"row {row}"
        group = labels.describe(self.columns.by, self.groups, self._group(cell))
        return f"block {block}" + (f" of group {group}" if group else "")
