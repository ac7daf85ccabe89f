"""A user's program, written against the first release. Every later one must run it unchanged.

    python program.py STEP FOLDER [WAREHOUSE...]

Each step saves the tables that it gets under FOLDER, for the tests to compare.
"""

import io
import sys
from contextlib import redirect_stdout
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import friedman_ops as fo
from friedman_ops.cli import main
from friedman_ops.demo import write_experiment

TABLES = ("tests", "treatments", "pairs")
LONG = {"treatment": "arm", "block": "unit", "by": "site"}

# `time` has no ties, and `stars` has many.
CALLS = {
    "default": {"value": "time"},
    "ties": {"value": ["time", "stars"], "better": {"time": "lower", "stars": "higher"}},
    "conover": {"value": "time", "posthoc": "conover", "adjust_groups": "bh", "family": "metric"},
    "control": {"value": "time", "control": "a", "alternative": "greater", "posthoc": "dunn", "alpha": 0.1},
    "nemenyi": {"value": "stars", "posthoc": "nemenyi", "tie_correction": False, "trend": "increasing"},
    "exact": {
        "value": "stars",
        "where": "unit < 7",
        "method": "exact",
        "posthoc": "exact",
        "adjust": "sidak",
    },
    "resampled": {"value": "time", "method": "monte_carlo", "resamples": 99, "seed": 7, "posthoc": None},
    "quade": {"value": "time", "test": "quade", "posthoc": "wilcoxon", "medians": True, "adjust": None},
    "aligned": {"value": "time", "test": "aligned_ranks", "posthoc": "conover", "adjust": "hochberg"},
    "incomplete": {"value": "stars", "test": "skillings_mack", "posthoc": "conover"},
    "durbin": {"value": "time", "test": "durbin", "posthoc": "dunn", "where": "site = 'far arm'"},
    "some": {"value": "time", "treatments": ["c", "a"], "posthoc": "sign", "method": "f"},
    "tolerant": {"value": "stars", "tie_tolerance": 1, "posthoc": "sign"},
    "cell means": {"value": "time", "block": "day", "aggregate": "mean", "posthoc": "sign"},
    "sequential": {"value": "time", "control": "a", "planned_blocks": 200},
    "window": {"value": "time", "time_column": "day", "start": "2026-01-02", "end": "2026-01-05"},
    "small memory": {"value": "time", "posthoc": "conover", "memory_limit": "64MiB"},
}
SUMMARIES = ("default", "ties", "incomplete", "sequential", "quade")
# What is written to each warehouse, by its `as_of`.
STORED = {"2026-01-01": "ties", "2026-01-02": "sequential"}


def rows():
    """Synthetic. In "far arm", the ranks of `c` make `a` and `b` look different, though each wins half."""
    random, n = np.random.default_rng(0), 120
    far = np.tile([[1.0, 2.0, 0.0], [3.0, 1.0, 2.0]], (n // 2, 1))[:, [1, 0, 2]]
    sites = {
        "far arm": far + random.uniform(0, 0.1, (n, 3)),
        "gaps": np.where(random.random((n, 3)) < [0.02, 0.02, 0.3], np.nan, random.normal(size=(n, 3))),
        "no effect": random.normal(size=(n, 3)),
        "steps": random.normal(size=(n, 3)) + np.array([0, 0.5, 1]),
    }
    unit = np.repeat(np.arange(n), 3)
    frames = [
        pl.DataFrame({"site": site, "unit": unit, "arm": ["a", "b", "c"] * n, "time": values.ravel()})
        for site, values in sites.items()
    ]
    return pl.concat(frames).with_columns(
        stars=pl.col("time").fill_nan(None).round().clip(-2, 2).cast(pl.Int64),
        day=pl.lit(date(2026, 1, 1)) + pl.duration(days=pl.col("unit") % 6),
    )


def evaluate(call, source=None, function=fo.evaluate):
    return function(rows() if source is None else source, **LONG | CALLS[call])


def save(folder, name, **tables):
    (folder / name).mkdir(parents=True)
    for table, frame in tables.items():
        frame.write_ipc(folder / name / table)


def save_result(folder, name, result):
    save(folder, name, **{table: getattr(result, table) for table in TABLES})


def command(*arguments):
    with redirect_stdout(io.StringIO()) as printed:
        assert main(list(map(str, arguments))) == 0
    return printed.getvalue()


def calculate(folder):
    """Each kind of public call. The lake and the cache are shared by all releases."""
    frame, lake = rows(), folder.parent / "lake"
    if not lake.exists():
        frame.write_parquet(lake, partition_by="day")
    for call in CALLS:
        save_result(folder, call, evaluate(call, lake))
    cached = {"value": "time", "block": ["day", "unit"], "posthoc": "conover", "cache": lake.parent / "cache"}
    save_result(folder, "cached", fo.evaluate(lake, **LONG | cached))

    wide = frame.filter(site="steps").pivot("arm", index="unit", values="time")
    wide.write_csv(folder / "wide.csv", separator=";")
    save_result(folder, "csv", fo.evaluate(folder / "wide.csv", wide=["a", "b", "c"], posthoc="dunn"))
    matrix = fo.friedman_test(wide.drop("unit").to_numpy().T, blocks="columns")
    save(folder, "matrix", pairs=matrix.pairs, rank_sums=pl.DataFrame({"rank_sum": matrix.rank_sums}))

    test = fo.friedman("stars", treatment="arm", block="unit").alias("test")
    save(folder, "expression", tests=frame.group_by("site").agg(test).unnest("test").sort("site"))
    save(folder, "wide expression", tests=wide.select(fo.friedman_wide("a", "b", "c").struct.unnest()))
    save(folder, "ranks", ranks=frame.select(fo.block_rank("stars", block=["site", "unit"])))
    numbers = {
        "critical_value": fo.critical_value(3, 7, 0.05),
        "blocks_needed": fo.blocks_needed(k=3, win_rate=0.6),
        "blocks_needed_daily": fo.blocks_needed(k=2, win_rate=0.6, power=0.9, sequential=True),
    }
    save(folder, "numbers", numbers=pl.DataFrame([numbers]))
    save(folder, "demo", rows=pl.read_parquet(write_experiment(folder / "events", days=1) / "*/*.parquet"))

    flags = ["--value", "time", "--treatment", "arm", "--block", "unit", "--by", "site", "--posthoc", "dunn"]
    printed = {table: command("run", lake, *flags, "--table", table, "--format", "json") for table in TABLES}
    save(folder, "command", **{table: pl.read_json(text.encode()) for table, text in printed.items()})


def store(folder, *warehouses):
    for call in SUMMARIES:
        evaluate(call, function=fo.summarize).save(folder / f"{call}.summary")
    evaluate("default", rows().filter(pl.col("unit") < 50), fo.summarize).save(folder / "first 50.summary")
    for as_of, call in STORED.items():
        for warehouse in warehouses:
            fo.write(evaluate(call), warehouse, evaluation="old", as_of=as_of)


def begin(folder, *warehouses):
    calculate(folder)
    store(folder, *warehouses)


def carry_on(folder, *warehouses):
    """After a later release has added results as of 3 and 4 January: read all, replace one, add one."""
    for number, warehouse in enumerate(warehouses):
        for as_of in (*STORED, "2026-01-03"):
            save_result(folder, f"{number} {as_of}", fo.read(warehouse, evaluation="old", as_of=as_of))
        for as_of in ("2026-01-04", "2026-01-05"):
            fo.write(evaluate("conover"), warehouse, evaluation="old", as_of=as_of)
        save_result(folder, f"{number} latest", fo.read(warehouse, evaluation="old"))
        command("report", warehouse, "--evaluation", "old", "--out", folder / f"{number}.html")


if __name__ == "__main__":
    step, folder, *warehouses = sys.argv[1:]
    {"begin": begin, "carry_on": carry_on}[step](Path(folder), *warehouses)
