"""Choosing the rows worth showing, and gathering them from tables that may hold millions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from friedman_ops.errors import OptionError
from friedman_ops.options.checks import known_names
from friedman_ops.ranking import labels
from friedman_ops.ranking.keys import plain
from friedman_ops.report import text
from friedman_ops.report.effects import Effect, Row
from friedman_ops.report.findings import Finding
from friedman_ops.tables.info import SLICE_KEYS, Entry, RunInfo
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

_PLACES_PER_DOUBT = 5
_ROWS_AT_ONCE = 250_000
_SHARED = ["owner", "method", "adjustment"]  # by all pairs of one test


class Shown(NamedTuple):
    """How much of each test to gather. The control is always among the treatments."""

    best: int = 12
    worst: int = 6
    longest_label: int = 40
    all_pairs: bool = True  # or else only those with a control


_BRIEFLY = Shown()


def most_important(result: ResultTables, limit: int, among: pl.Series | None = None) -> list[int]:
    """Rows of `tests`: significant ones by p, then untestable ones, those with warnings, and the rest.

    When not all fit, one place in five is kept for untestable rows and then for others with warnings.
    `among` is a mask of the rows to choose from.
    """
    tier = (
        pl.when("significant")
        .then(0)
        .when(pl.col("significant").is_null())
        .then(1)
        .when(pl.col("warnings").is_not_null())
        .then(2)
        .otherwise(3)
    )
    ordered = (
        Keys(result.info)
        .keyed(result.tests)
        .select(
            "kendall_w",
            "p_value",
            row=pl.int_range(pl.len()),
            tier=tier,
            p=pl.coalesce("p_adjusted", "p_value"),
        )
        .filter(True if among is None else among)
        .sort("tier", "p", "p_value", -pl.col("kendall_w"), "row", nulls_last=True)
        .with_row_index("place")
    )
    doubtful = pl.col("tier").is_in([1, 2])
    reserved = doubtful & (doubtful.cum_sum() <= limit // _PLACES_PER_DOUBT)
    return ordered.sort(~reserved, "place").head(limit).sort("place").get_column("row").to_list()


def matching(result: ResultTables, group: Mapping[str, object] | None, metric: str | None) -> list[int]:
    """The rows of `tests` with these keys, as values or as text. Slices count only when one is named."""
    if group is not None and not isinstance(group, Mapping):
        raise OptionError(f"group={group!r} must map by columns to values, such as {{'experiment': 'a'}}.")
    wanted = {**(group or {}), **({} if metric is None else {"metric": metric})}
    known_names(wanted, [*result.info.columns.by, "metric"])
    if result.info.slices and wanted.keys().isdisjoint(SLICE_KEYS):
        wanted["slice"] = None
    chosen = np.ones(result.tests.height, bool)
    for name, value in wanted.items():
        column = plain(result.tests.get_column(name))
        found = pl.Series([key == value for key in column], dtype=pl.Boolean)
        chosen &= (found | labels.matching(column, [value]) if isinstance(value, str) else found).to_numpy()
    return np.flatnonzero(chosen).tolist()


def count_groups(result: ResultTables, rows: Sequence[int]) -> int:
    """How many groups these rows of `tests` belong to."""
    names = Keys(result.info).names
    return (
        Keys(result.info).keyed(result.tests)[list(rows), names].n_unique()
        if names and rows
        else min(len(rows), 1)
    )


def no_single_match(result: ResultTables, rows: Sequence[int], problem: str) -> OptionError:
    """The error for a `group` and `metric` that leave too few rows or too many."""
    some = Keys(result.info).keyed(result.tests)[list((rows or range(result.tests.height))[:4])]
    names = [
        text.joined([*keys, text.key(metric)])
        for keys, metric in zip(key_labels(some, result.info), some["metric"], strict=True)
    ]
    return OptionError(
        f"{problem}, and {len(rows):,} match. Choose with group (a value for each of "
        f"{list(result.info.columns.by)}) and metric, such as: {'; '.join(names)}."
    )


def gather(
    result: ResultTables,
    rows: Sequence[int],
    history: pl.DataFrame | None = None,
    shown: Shown = _BRIEFLY,
    *,
    judged: pl.DataFrame | None = None,
) -> list[Finding]:
    """The findings for these rows of `tests`, in the same order. `history` is that of `tests`.

    `judged` takes the place of the keyed `effects`, and `history` is then that of `effects`. Its rows that
    have `is_wanted` are gathered wherever their treatments rank.
    """
    if not rows:
        return []
    info, chosen = result.info, result.tests[pl.Series(rows, dtype=pl.Int64)]
    keys = Keys(info)
    entries = entries_of(chosen, info)
    options = [entry.options for entry in entries]
    tests = keys.keyed(chosen).with_row_index("owner")
    on = [*keys.names, "metric"]
    higher = [own.better_for(name) == "higher" for own, name in zip(options, tests["metric"], strict=True)]
    control = pl.Series([own.control for own in options], dtype=pl.String)
    owners = tests.select("owner", *on, "best_treatment", higher=pl.Series(higher), control=control)

    treatments = _best_first(pl.concat(pieces(keys.keyed(result.treatments), owners, on)), shown)
    paired = treatments if shown.all_pairs else treatments.filter(pl.col("control").is_not_null())
    pairs, counts = [], []
    for piece in pieces(keys.keyed(result.pairs), owners, on):
        pairs.append(_among(piece, paired))
        counts.append(_count_pairs(piece))
    effects, sizes = [], []
    for piece in pieces(keys.keyed(result.effects, "effects") if judged is None else judged, owners, on):
        wanted = piece.clear() if judged is None else piece.filter("is_wanted")
        sides = wanted.unpivot(["treatment_a", "treatment_b"], index="owner", value_name="treatment")
        effects.append(_among(piece, pl.concat(one.select("owner", "treatment") for one in (paired, sides))))
        sizes.append(_smallest_pairs(piece))
    smallest = {row["owner"]: row for row in _smallest_pairs(pl.concat(sizes)).iter_rows(named=True)}
    past: dict[int, list[Row]] = defaultdict(list)
    if history is not None and judged is None:
        past = by_owner(pl.concat(pieces(keys.keyed(history), owners, on)).sort("as_of"))
    runs: dict[tuple[int, str, str], list[Row]] = defaultdict(list)
    if history is not None and judged is not None:
        pair = ["owner", "treatment_a", "treatment_b"]
        stored = pl.concat(pieces(keys.keyed(history, "effects"), owners, on))
        for run in stored.join(pl.concat(effects), pair, "semi").sort("as_of").iter_rows(named=True):
            runs[run["owner"], run["treatment_a"], run["treatment_b"]].append(run)

    def effect(row: Row) -> Effect:
        owner, a, b = row["owner"], row["treatment_a"], row["treatment_b"]
        first, second = (text.label(name, shown.longest_label) for name in (a, b))
        return Effect(first, second, row, options[owner].margin_for(row["metric"]), runs[owner, a, b])

    treatment_rows, pair_rows, effect_rows, count_rows = map(
        by_owner,
        (treatments, pl.concat(pairs), pl.concat(effects), pl.concat(counts).group_by(_SHARED).sum()),
    )
    return [
        Finding(
            row=rows[i],
            keys=own_keys,
            test=test,
            treatment_rows=treatment_rows[i],
            pair_rows=pair_rows[i],
            effects=list(map(effect, effect_rows[i])),
            smallest_pair=smallest.get(i),
            counts=defaultdict(int, *count_rows[i]),
            history=past[i],
            entry=entries[i],
            longest_label=shown.longest_label,
        )
        for i, (test, own_keys) in enumerate(
            zip(tests.iter_rows(named=True), key_labels(tests, info), strict=True)
        )
    ]


def entries_of(tests: pl.DataFrame, info: RunInfo) -> list[Entry]:
    """For each of these rows of `tests`, the settings that it was computed with."""
    found = {row: entry for entry, rows in info.split(tests) for row in rows.arg_true()}
    return [found[row] for row in range(tests.height)]


def key_headings(info: RunInfo) -> list[str]:
    return [text.label(name) for name in (info.columns.by[:-1] if info.slices else info.columns.by)]


def key_labels(table: pl.DataFrame, info: RunInfo) -> list[list[str]]:
    """For each row of a keyed table, what stands under `key_headings`."""
    columns = [labels.as_text(table.get_column(name)) for name in Keys(info).names]
    found = [[text.key(column[row]) for column in columns] for row in range(table.height)]
    if info.slices:
        for keys, sliced in zip(found, columns[-2].is_not_null(), strict=True):
            keys[-2:] = ["=".join(keys[-2:]) if sliced else text.WHOLE_GROUP]
    return found


def pieces(table: pl.DataFrame, owners: pl.DataFrame, on: Sequence[str]) -> Iterator[pl.DataFrame]:
    """The rows that match one of `owners`, with its columns. In steps, so that no table is copied whole."""
    # A history widens types that drifted. Nulls alone may be of a type that cannot be cast to the history's.
    owners = owners.with_columns(
        (pl.col(name) if owners[name].count() else pl.lit(None)).cast(table.schema[name]).alias(name)
        for name in on
    )
    for start in range(0, max(table.height, 1), _ROWS_AT_ONCE):
        piece = table.slice(start, _ROWS_AT_ONCE)
        if on:
            yield piece.join(owners, on=list(on), nulls_equal=True, maintain_order="left")
        else:
            yield piece.join(owners, how="cross", maintain_order="left")


def by_owner(table: pl.DataFrame) -> dict[int, list[Row]]:
    rows: dict[int, list[Any]] = defaultdict(list)
    for row in table.iter_rows(named=True):
        rows[row["owner"]].append(row)
    return rows


def _best_first(treatments: pl.DataFrame, shown: Shown) -> pl.DataFrame:
    merit = pl.when("higher").then("mean_rank").otherwise(-pl.col("mean_rank"))
    place, size = pl.int_range(pl.len()).over("owner"), pl.len().over("owner").cast(pl.Int64)
    treatment, control = pl.col("treatment"), pl.col("control")  # a control of 0 also names 0.0
    is_control = (treatment == control) | (
        treatment.cast(float, strict=False) == control.cast(float, strict=False)
    )
    ordered = treatments.sort(merit, descending=True, nulls_last=True, maintain_order=True)
    return ordered.filter((place < shown.best) | (place >= size - shown.worst) | is_control)


def _among(pairs: pl.DataFrame, treatments: pl.DataFrame) -> pl.DataFrame:
    for side in ("treatment_a", "treatment_b"):
        shown = treatments.select("owner", pl.col("treatment").alias(side))
        pairs = pairs.join(shown, on=["owner", side], how="semi", maintain_order="left")
    return pairs


def _smallest_pairs(effects: pl.DataFrame) -> pl.DataFrame:
    """For each test with clusters, the size of the pair that has the fewest blocks."""
    sizes = effects.select("owner", "n_blocks", "n_block_clusters").drop_nulls()
    return sizes.sort(pl.all()).unique("owner", keep="first", maintain_order=True)


def _count_pairs(pairs: pl.DataFrame) -> pl.DataFrame:
    differs, leader = pl.col("significant").fill_null(False), pl.col("best_treatment")
    above, below = (
        pl.coalesce("win_rate_low", "win_rate") > 0.5,
        pl.coalesce("win_rate_high", "win_rate") < 0.5,
    )
    has_leader = (pl.col("treatment_a") == leader) | (pl.col("treatment_b") == leader)
    return pairs.group_by(_SHARED).agg(
        pairs=pl.len(),
        unknown=pl.col("significant").null_count(),
        differ=differs.sum(),
        b_ahead=(differs & pl.when("higher").then(above).otherwise(below)).sum(),
        b_behind=(differs & pl.when("higher").then(below).otherwise(above)).sum(),
        behind_leader=(differs & has_leader).sum(),
    )
