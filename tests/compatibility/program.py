"""A user's program, which grows with each release. Every later release must run it unchanged.

    python program.py STEP FOLDER [WAREHOUSE...]

Each step saves the tables that it gets under FOLDER, for the tests to compare.
"""

import io
import pickle
import sys
import warnings
from contextlib import contextmanager, redirect_stdout
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import friedman_ops as fo
from friedman_ops.cli import main
from friedman_ops.demo import write_experiment

SINCE_0_2 = not fo.__version__.startswith("0.1.")
TABLES = ("tests", "treatments", "pairs", *(["effects"] if SINCE_0_2 else []))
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
MERGED = ("default",)  # summaries of the first blocks, to be merged with the rest
# What is written to each warehouse, by its `as_of`.
STORED = {"2026-01-01": "ties", "2026-01-02": "sequential"}

JUDGED = {"value": ["time", "stars"], "better": {"time": "lower", "stars": "higher"}, "control": "a"}
SETTINGS = [
    {"site": "steps", "control": "c", "primary": "time", "margin": {"stars": 1.5}, "planned_blocks": 200},
    {"site": "no effect", "control": "a", "treatments": ["a", "b"], "start": "2026-01-02"},
    {"site": "gaps", "control": "b", "metrics": ["time"], "primary": "time"},
]
CALLS_OF_0_2 = {
    "margins": JUDGED | {"margin": {"time": 0.6, "stars": "80%"}},
    "primary": JUDGED | {"primary": "time", "margin": {"stars": 1.5}, "control": "c"},
    "daily": JUDGED | {"primary": "stars", "planned_blocks": 100},
    "slices": JUDGED | {"primary": "time", "slices": ["half"]},
    "settings": JUDGED
    | {"settings": SETTINGS, "slices": ["half"], "time_column": "day", "adjust_groups": "holm"},
    "prentice": {"value": "time", "block": "day", "test": "prentice"},
    "shaffer": {"value": "time", "posthoc": "dunn", "adjust": "shaffer"},
}
# By name: the call, and the arguments of `check`.
CHECKS = {
    "passes": ("primary", {"candidate": "a", "groups": {"site": "steps"}}),
    "fails": ("margins", {"candidate": "c", "require": {"time": "better", "stars": "not_worse"}}),
    "turned": ("ties", {"candidate": "a", "control": "b", "metrics": "time"}),
    "own margin": ("margins", {"candidate": "b", "margin": 0.01, "groups": {"site": "no effect"}}),
    "by entry": ("settings", {"candidate": "b", "groups": {"site": ["steps", "no effect"]}}),
}
if SINCE_0_2:
    CALLS |= CALLS_OF_0_2
    SUMMARIES += ("primary", "settings", "prentice")
    MERGED += ("primary", "settings")
    STORED["2025-12-31"] = "settings"

# By table prefix, a by column with the name that release 0.3 gave to a column of `effects`.
NAMESAKES = {"text_": pl.col("site"), "date_": pl.date(2026, 1, pl.col("site").rank("dense"))}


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
        half=pl.col("unit") % 6 < 3,
    )


def evaluate(call, source=None, function=fo.evaluate):
    return function(rows() if source is None else source, **LONG | CALLS[call])


def namesake(prefix):
    source = rows().with_columns(judged_on=NAMESAKES[prefix])
    return fo.evaluate(source, **LONG | CALLS["primary"] | {"by": "judged_on"})


def check(result, name):
    return result.check(**CHECKS[name][1])


def matrix():
    wide = rows().filter(site="steps").pivot("arm", index="unit", values="time")
    return fo.friedman_test(wide.drop("unit").to_numpy().T, blocks="columns")


@contextmanager
def without_warnings():
    """A release that takes a warehouse for locked or foreign says so in a warning, and goes on."""
    with warnings.catch_warnings(action="error", category=fo.FriedmanWarning):
        yield


def save(folder, name, **tables):
    (folder / name).mkdir(parents=True)
    for table, frame in tables.items():
        frame.write_ipc(folder / name / table)


def save_result(folder, name, result):
    save(folder, name, **{table: getattr(result, table) for table in TABLES})


def save_check(folder, name, found):
    save(
        folder,
        name,
        effects=found.table,
        outcome=pl.DataFrame({"outcome": [found.outcome]}),
        findings=found.findings,
    )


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
    single = matrix()
    save(folder, "matrix", pairs=single.pairs, rank_sums=pl.DataFrame({"rank_sum": single.rank_sums}))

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

    if SINCE_0_2:
        for name, (call, _) in CHECKS.items():
            save_check(folder, f"check {name}", check(evaluate(call), name))
        needed = evaluate("margins").blocks_needed(difference=0.1, groups={"site": "steps"})
        save(folder, "pilot", numbers=pl.DataFrame({"blocks_needed": [needed]}))


def store(folder, *warehouses):
    for call in SUMMARIES:
        evaluate(call, function=fo.summarize).save(folder / f"{call}.summary")
    for call in MERGED:
        evaluate(call, rows().filter(pl.col("unit") < 50), fo.summarize).save(
            folder / f"{call} to 50.summary"
        )
    for as_of, call in STORED.items():
        for warehouse in warehouses:
            fo.write(evaluate(call), warehouse, evaluation="old", as_of=as_of)


def pickles(folder, warehouse):
    kept = {
        "evaluated": evaluate("settings"),
        "read": fo.read(warehouse, evaluation="old", as_of="2025-12-31"),
        "check": check(evaluate("primary"), "passes"),
        "summary": evaluate("settings", function=fo.summarize),
        "matrix": matrix(),
    }
    for name, thing in kept.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))


def begin(folder, *warehouses):
    calculate(folder)
    store(folder, *warehouses)
    if SINCE_0_2:
        pickles(folder, warehouses[0])


def carry_on(folder, *warehouses):
    """After a later release has added results as of 3 and 4 January: read all, replace one, add some."""
    result = evaluate("conover")
    regional = fo.evaluate(rows().rename({"site": "region"}), **LONG | CALLS["conover"] | {"by": "region"})
    for number, warehouse in enumerate(warehouses):
        with without_warnings():
            for as_of in (*STORED, "2026-01-03"):
                save_result(folder, f"{number} {as_of}", fo.read(warehouse, evaluation="old", as_of=as_of))
            for as_of in ("2026-01-04", "2026-01-05"):
                fo.write(result, warehouse, evaluation="old", as_of=as_of)
            save_result(folder, f"{number} latest", fo.read(warehouse, evaluation="old"))
            fo.write(regional, warehouse, evaluation="regional", as_of="2026-01-05")
            # Here the later release made the tables.
            save_result(folder, f"{number} theirs", fo.read(warehouse, schema="later"))
            fo.write(regional, warehouse, evaluation="regional", as_of="2026-01-05", schema="later")
            if SINCE_0_2:
                save_check(folder, f"{number} check", check(fo.read(warehouse, evaluation="new"), "passes"))
                fo.history(warehouse, evaluation="old", table="effects")
                assert fo.delete(warehouse, evaluation="doomed", before="2027-01-01").height == 1
        command("report", warehouse, "--evaluation", "old", "--out", folder / f"{number}.html")


def write_namesakes(folder, *warehouses):
    for prefix in NAMESAKES:
        result = namesake(prefix)
        save_result(folder, prefix, result)
        for warehouse in warehouses:
            with without_warnings():
                fo.write(result, warehouse, evaluation="namesake", as_of="2026-01-01", table_prefix=prefix)


def read_namesakes(folder, *warehouses):
    for prefix in NAMESAKES:
        for number, warehouse in enumerate(warehouses):
            for evaluation in ("namesake", "other"):
                with without_warnings():
                    result = fo.read(warehouse, evaluation=evaluation, table_prefix=prefix)
                save_result(folder, f"{number} {prefix}{evaluation}", result)


if __name__ == "__main__":
    step, folder, *warehouses = sys.argv[1:]
    steps = {one.__name__: one for one in (begin, carry_on, write_namesakes, read_namesakes)}
    steps[step](Path(folder), *warehouses)
