"""What people use today. Each takes a workload and returns `experiment`, `statistic` and `p_value`."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import polars as pl
from scipy import stats
from workloads import Workload

LOOP_GROUPS, LOOP_ROWS = 1_000, 1_000_000  # the loops run on at most this sample, and are scaled up
MOST_JOINED = 4  # treatments; the comparisons between columns grow with the square of their number


def _files(workload: Workload) -> str:
    return str(workload.folder() / "*.parquet")


def _cells(workload: Workload) -> pl.LazyFrame:
    rows = pl.scan_parquet(_files(workload))
    return (
        rows.group_by("experiment", "user", "variant").agg(pl.col("y").mean())
        if workload.repeats > 1
        else rows
    )


def _with_p(frame: pl.DataFrame, k: int) -> pl.DataFrame:
    return frame.with_columns(p_value=stats.chi2.sf(frame["statistic"].to_numpy(), k - 1))


def _wide_statistics(rows: pl.LazyFrame, names: list[str]) -> pl.LazyFrame:
    centred = [
        pl.sum_horizontal((pl.col(a) - pl.col(b)).sign() for b in names if b != a).alias(a) for a in names
    ]
    ranks = pl.col(names).cast(pl.Float64)
    statistic = (len(names) - 1) * pl.sum_horizontal(ranks.sum() ** 2) / pl.sum_horizontal((ranks**2).sum())
    return rows.select("experiment", *centred).group_by("experiment").agg(statistic=statistic)


def polars_rank(workload: Workload) -> pl.DataFrame:
    """`rank().over()` and sums by group; on wide data, comparisons between the columns."""
    k, names = workload.k, workload.treatments
    if workload.wide:
        return _with_p(_wide_statistics(_cells(workload), names).collect(), k)
    return _with_p(
        _cells(workload)
        .with_columns(rank=pl.col("y").rank().over("experiment", "user") - (k + 1) / 2)
        .group_by("experiment", "variant")
        .agg(total=pl.col("rank").sum(), squares=(pl.col("rank") ** 2).sum())
        .group_by("experiment")
        .agg(statistic=(k - 1) * (pl.col("total") ** 2).sum() / pl.col("squares").sum())
        .collect(),
        k,
    )


def polars_rank_with_effects(workload: Workload) -> pl.DataFrame:
    """For each metric: `rank().over()` for the statistic, and a join with the control for the effects."""
    k, metrics, block = workload.k, pl.col(workload.metrics), ["experiment", *workload.block]
    rows = pl.scan_parquet(workload.folder()).collect().lazy()
    ranks = metrics.rank().over(block) - (k + 1) / 2
    sums = (
        rows.with_columns(ranks)
        .group_by("experiment", "variant")
        .agg(metrics.sum(), (metrics**2).sum().name.suffix("_squares"))
        .group_by("experiment")
        .agg((pl.col(m) ** 2).sum() * (k - 1) / pl.col(f"{m}_squares").sum() for m in workload.metrics)
    )
    is_control = pl.col("variant") == workload.treatments[0]
    pairs = rows.filter(~is_control).join(rows.filter(is_control), on=block, suffix="_control")
    effects = pl.concat(
        pairs.group_by("experiment", "variant")
        .agg(_effects(pl.col(m).cast(pl.Float64) - pl.col(f"{m}_control")))
        .with_columns(metric=pl.lit(m))
        for m in workload.metrics
    )
    statistics = sums.unpivot(index="experiment", variable_name="metric", value_name="statistic")
    return _with_tests(effects.join(statistics, on=["experiment", "metric"]).collect(), k)


def by_partition(workload: Workload, work: Callable[[Path], Any]) -> list[Any]:
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(work, workload.folder().rglob("*.parquet")))


def _joined(rows: pl.LazyFrame, workload: Workload, *, hashed: bool = True) -> pl.LazyFrame:
    """One row for each block, with a column for each metric and treatment. Only for a few treatments.

    Joining on an unchecked hash is quicker than joining on the two keys.
    """
    block = ["block"] if hashed else ["experiment", "user"]
    if hashed:
        rows = rows.with_columns(block=pl.col("experiment").hash(1) ^ pl.col("user").hash(2))
    rows, metrics = rows.collect().lazy(), pl.col(workload.metrics)
    first, *others = (
        rows.filter(variant=name).select(pl.col({*block, "experiment"}), metrics.name.suffix(name))
        for name in workload.treatments
    )
    others = [other.drop("experiment") for other in others] if hashed else others
    return reduce(lambda left, right: left.join(right, on=block), others, first)


def polars_joins(workload: Workload) -> pl.DataFrame:
    """Joins the treatments into columns and compares them."""
    wide = _joined(_cells(workload), workload)
    wide = wide.rename({f"y{name}": name for name in workload.treatments})
    return _with_p(_wide_statistics(wide, workload.treatments).collect(), workload.k)


def polars_joins_with_effects(workload: Workload, *, hashed: bool = True) -> pl.DataFrame:
    """The same for each partition on its own, one on each core. Then their sums are added."""
    names, sums = workload.treatments, []
    for metric in workload.metrics:
        arms = [pl.col(metric + name) for name in names]
        ranks = [pl.sum_horizontal((a - b).sign() for b in arms if b is not a).cast(pl.Int32) for a in arms]
        sums.append(pl.sum_horizontal(rank * rank for rank in ranks).alias(f"{metric} squares"))
        for name, arm, rank in zip(names, arms, ranks, strict=True):
            d = (arm - arms[0]).cast(pl.Float64)
            terms = {"rank": rank} | (
                {} if arm is arms[0] else {"up": d > 0, "down": d < 0, "d": d, "dd": d * d}
            )
            sums += [term.alias(f"{metric} {name} {what}") for what, term in terms.items()]

    def of_partition(file: Path) -> pl.DataFrame:
        wide = _joined(pl.scan_parquet(file), workload, hashed=hashed).select("experiment", *sums)
        return wide.group_by("experiment").agg(pl.all().sum(), n=pl.len()).collect()

    totals, n = pl.concat(by_partition(workload, of_partition)).group_by("experiment").sum(), pl.col("n")
    tables = []
    for metric in workload.metrics:
        spread = pl.sum_horizontal(pl.col(f"{metric} {name} rank").cast(pl.Float64) ** 2 for name in names)
        for name in names[1:]:
            up, down, d, dd = (pl.col(f"{metric} {name} {what}") for what in ("up", "down", "d", "dd"))
            tables.append(
                totals.select(
                    "experiment",
                    metric=pl.lit(metric),
                    variant=pl.lit(name),
                    statistic=(workload.k - 1) * spread / pl.col(f"{metric} squares"),
                    n_better=up,
                    n_worse=down,
                    difference=d / n,
                    standard_error=((dd - d * d / n) / (n - 1) / n).sqrt(),
                )
            )
    return _with_tests(pl.concat(tables), workload.k)


def _effects(difference: pl.Expr) -> list[pl.Expr]:
    return [
        (difference > 0).sum().alias("n_better"),
        (difference < 0).sum().alias("n_worse"),
        difference.mean().alias("difference"),
        (difference.std() / pl.len().sqrt()).alias("standard_error"),
    ]


def _with_tests(effects: pl.DataFrame, k: int) -> pl.DataFrame:
    wins, losses = effects.select("n_better", "n_worse").to_numpy().T
    sign_p = np.minimum(1, 2 * stats.binom.cdf(np.minimum(wins, losses), wins + losses, 0.5))
    return _with_p(effects, k).with_columns(sign_p=sign_p)


def duckdb_window(workload: Workload) -> pl.DataFrame:
    k = workload.k
    query = f"""
        WITH ranked AS (
            SELECT experiment, variant, (rank() OVER block + count(*) OVER block - {k + 1}) / 2 AS r
            FROM read_parquet($files) WINDOW block AS (PARTITION BY experiment, user ORDER BY y)
        ), totals AS (
            SELECT experiment, variant, sum(r) AS total, sum(r * r) AS squares FROM ranked GROUP BY ALL
        )
        SELECT experiment, {k - 1} * sum(total * total) / sum(squares) AS statistic FROM totals GROUP BY ALL
    """
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        return _with_p(pl.DataFrame(connection.sql(query, params={"files": _files(workload)})), k)


def scipy_reshape(workload: Workload) -> pl.DataFrame:
    """Sort, reshape and call SciPy once: only for groups of one size, with no gaps."""
    rows = _cells(workload).sort("experiment", "user", "variant").collect()
    cube = rows["y"].to_numpy().reshape(workload.groups, workload.blocks, workload.k)
    result = stats.friedmanchisquare(*cube.transpose(2, 0, 1), axis=1)
    names = rows["experiment"].gather_every(rows.height // workload.groups)
    return pl.DataFrame({"experiment": names, "statistic": result.statistic, "p_value": result.pvalue})


def loop_groups(workload: Workload) -> int:
    return max(1, min(workload.groups, LOOP_GROUPS, LOOP_ROWS * workload.groups // workload.rows))


def loop_sample(workload: Workload) -> Any:
    """The first groups as a pandas frame. Reading them is not timed, which favours the loops."""
    first = pl.col("experiment") < f"experiment_{loop_groups(workload):06}"
    return pl.scan_parquet(_files(workload)).filter(first).collect().to_pandas()


def _loop(sample: Any, test: Callable[[Any], tuple[float, float]]) -> pl.DataFrame:
    def matrix(rows: Any) -> Any:
        return rows.pivot(index="user", columns="variant", values="y")

    results = [(name, *test(matrix(rows))) for name, rows in sample.groupby("experiment")]
    return pl.DataFrame(results, ["experiment", "statistic", "p_value"], orient="row")


def scipy_loop(sample: Any) -> pl.DataFrame:
    return _loop(sample, lambda matrix: tuple(stats.friedmanchisquare(*np.asarray(matrix).T)))


def pingouin_loop(sample: Any) -> pl.DataFrame:
    import pingouin

    def test(matrix: Any) -> tuple[float, float]:
        row = pingouin.friedman(matrix.rename_axis(index=None, columns=None)).iloc[0]
        return row["Q"], row.iloc[-1]

    return _loop(sample, test)
