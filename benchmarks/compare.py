"""friedman_ops beside its peers, from Parquet to results. Fails if any statistic disagrees."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import peers
import polars as pl
from measuring import Measurement, apart, best_of, chosen_parts, print_machine, print_table, span, steady
from workloads import AWKWARD, HEADLINE, MAIN, OTHERS, Workload

import friedman_ops as fo

Call = Callable[[Workload], pl.DataFrame | None]
Runs = dict[str, list[Measurement]]


def floor(workload: Workload) -> None:
    """Partitions are read one on each core and dropped, as the quickest programs do."""
    if workload.order == "daily":
        peers.by_partition(workload, lambda file: pl.read_parquet(file).height)
    else:
        pl.read_parquet(workload.folder() / "*.parquet")


def ours(workload: Workload) -> pl.DataFrame:
    return fo.evaluate(workload.folder(), **workload.arguments, posthoc=None).tests


def with_pairs(workload: Workload) -> pl.DataFrame:
    return fo.evaluate(workload.folder(), **workload.arguments).tests


def expression(workload: Workload) -> pl.DataFrame:
    test = fo.friedman("y", treatment="variant", block="user")
    rows = pl.scan_parquet(workload.folder() / "*.parquet")
    return rows.group_by("experiment").agg(test.alias("result")).unnest("result").collect()


def timed_loop(loop: Callable[..., pl.DataFrame], workload: Workload) -> Measurement:
    sample = peers.loop_sample(workload)
    loop(sample[sample["experiment"] == sample["experiment"].iloc[0]])  # imports
    measured = best_of(1, loop, sample)
    return measured._replace(seconds=measured.seconds * workload.groups / peers.loop_groups(workload))


def daily_run(workload: Workload, **options: Any) -> pl.DataFrame:
    options |= {"control": workload.treatments[0], "planned_blocks": 2 * workload.blocks}
    result = fo.evaluate(workload.folder(), **workload.arguments, **options)
    tests = result.tests.select("experiment", "metric", "statistic")
    found = result.effects.select(
        "experiment", "metric", "n_better", "n_worse", "difference", variant="treatment_b"
    )
    return found.join(tests, on=["experiment", "metric"])


def with_clusters(workload: Workload) -> pl.DataFrame:
    return daily_run(workload, cluster_by="user").drop("statistic")  # which is another one with clusters


def with_settings(workload: Workload) -> pl.DataFrame:
    entries = [
        {"experiment": name, "primary": workload.metrics[g % 3], "planned_blocks": 2 * workload.blocks + g}
        for g, name in enumerate(workload.experiments)
    ]
    return daily_run(workload, settings=entries)


def measure(workload: Workload, calls: Mapping[str, Call], runs: int) -> Runs:
    """The contenders take turns, so that a slow minute of the machine falls on all of them."""
    print(workload.name, file=sys.stderr)
    apart(workload.folder)
    found: Runs = {name: [] for name in calls}
    for _ in range(runs):
        for name, call in calls.items():
            found[name].append(apart(timed_loop if name.endswith("loop") else steady, call, workload))
    for name, (first, *_) in found.items():
        if first.outcome is not None:
            rows = peers.loop_groups(workload) if name.endswith("loop") else None
            check_agreement(name, first.outcome, found["ours"][0].outcome, rows)
    return found


def check_agreement(name: str, theirs: pl.DataFrame, own: pl.DataFrame, rows: int | None) -> None:
    shared = set(theirs.columns) & set(own.columns)
    keys = sorted(shared & {"experiment", "metric", "variant"})
    both = theirs.join(own, on=keys)
    if both.height != (rows or own.height):
        sys.exit(f"{name} and friedman_ops found different groups")
    for column in shared & {"statistic", "n_better", "n_worse", "difference"}:
        np.testing.assert_allclose(both[column], both[f"{column}_right"], 1e-7, 1e-7, err_msg=name)


def seconds(runs: Sequence[Measurement]) -> str:
    return span(run.seconds for run in runs)


def gib(runs: Sequence[Measurement]) -> str:
    return span(run.peak_gib for run in runs)


def ratios(found: Runs, name: str, base: str = "ours") -> list[float]:
    return [one.seconds / other.seconds for one, other in zip(found[name], found[base], strict=True)]


def headline(runs: int) -> None:
    calls: dict[str, Call] = {
        "ours": daily_run,
        "ours, with `cluster_by`": with_clusters,
        f"ours, with {HEADLINE.groups} entries of `settings`": with_settings,
        "Polars, joins on a hash": peers.polars_joins_with_effects,
        "Polars, joins on the keys": partial(peers.polars_joins_with_effects, hashed=False),
        "Polars, ranks over windows": peers.polars_rank_with_effects,
        "reading the files": floor,
    }
    found = measure(HEADLINE, calls, runs)
    print_table(
        ["The daily run", "Seconds", "Time as a multiple of ours", "Peak GiB"],
        [[name, seconds(own), span(ratios(found, name)), gib(own)] for name, own in found.items()],
    )
    print(f"\nOurs takes {span(ratios(found, 'ours', 'reading the files'), 1)} times as long as reading.")


def beside_polars(workloads: Sequence[Workload], runs: int) -> None:
    def calls(workload: Workload) -> dict[str, Call]:
        can_join = workload.k <= peers.MOST_JOINED and not workload.wide
        return {"ours": ours, "Polars": peers.polars_rank} | (
            {"joins": peers.polars_joins} if can_join else {}
        )

    def beside(found: Runs, name: str) -> list[str]:
        return [seconds(found[name]), span(ratios(found, name), 1)] if name in found else ["", ""]

    results = {one: measure(one, calls(one), runs) for one in workloads}
    print_table(
        ["Workload", "Ours, seconds", "Ranks, seconds", "Times ours", "Joins, seconds", "Times ours"],
        [
            [one.name, seconds(found["ours"]), *beside(found, "Polars"), *beside(found, "joins")]
            for one, found in results.items()
        ],
    )
    if workloads == MAIN:
        by_run = zip(*(ratios(found, "Polars") for found in results.values()), strict=True)
        print(f"\nRanks over ours, geometric mean of the four: {span(map(geometric_mean, by_run), 1)}.")


def every_peer(runs: int) -> None:
    calls: dict[str, Call] = {
        "reading alone": floor,
        "ours": ours,
        "with pairs": with_pairs,
        "expression": expression,
        "DuckDB": peers.duckdb_window,
        "SciPy": peers.scipy_reshape,
        "SciPy loop": peers.scipy_loop,
        "pingouin loop": peers.pingouin_loop,
    }
    results = {workload.name: measure(workload, calls, runs) for workload in MAIN[1::2]}
    print_table(
        ["Program", *(f"{name}, {what}" for name in results for what in ("seconds", "peak GiB"))],
        [
            [name, *(cell for found in results.values() for cell in (seconds(found[name]), gib(found[name])))]
            for name in calls
        ],
    )


if __name__ == "__main__":
    parts = {
        "headline": headline,
        "main": partial(beside_polars, MAIN),
        "awkward": partial(beside_polars, AWKWARD),
        "others": partial(beside_polars, OTHERS),
        "peers": every_peer,
    }
    names, runs = chosen_parts(__doc__, list(parts))
    print_machine()
    for name in names:
        parts[name](runs)
