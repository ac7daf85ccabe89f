"""How many blocks a run needs, judging by the noise in a pilot or in the blocks so far."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, OptionError, warn
from friedman_ops.judging import doubts
from friedman_ops.judging.terms import Limits
from friedman_ops.judging.verdicts import Numbers, numbers_of
from friedman_ops.options import Names, Options, checks, margins
from friedman_ops.options.margins import Margins
from friedman_ops.ranking.keys import encode, encode_rows, plain
from friedman_ops.ranking.labels import roughly
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import effects, power
from friedman_ops.stats.clusters import MOST_UNITS
from friedman_ops.stats.signs import Record
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.tables.selecting import chosen_tests, known_treatment


def blocks_needed(
    result: ResultTables,
    difference: Margins,
    margin: Margins,
    wanted_power: float,
    sequential: bool | None,
    candidate: object,
    groups: Mapping[str, Any] | None,
    metrics: Names | None,
) -> int:
    if (difference is None) == (margin is None):
        raise OptionError("Give either difference (a change to detect) or margin (a loss to rule out).")
    name, given = ("margin", margin) if difference is None else ("difference", difference)
    sizes, wanted_power = margins.checked(given, name), checks.probability("power", wanted_power)
    if sequential is not None:
        checks.flag("sequential", sequential)
    keys = Keys(result.info)
    table = keys.keyed(result.effects, "effects")
    if metrics is None and isinstance(sizes, Mapping):
        metrics = [metric for metric, size in sizes.items() if size is not None]
    tests = chosen_tests(keys.keyed(result.tests), keys, groups, metrics)
    test, level = keys.test_of(table, tests), result.info.options.alpha / _family_sizes(table, keys)
    if candidate is not None:
        label = known_treatment("candidate", candidate, result.treatments)
        test[((table["treatment_a"] != label) & (table["treatment_b"] != label)).to_numpy()] = -1
    needed = []
    for entry, own in keys.split(tests):
        chosen = (test >= 0) & own.to_numpy()[test]
        rows, options = table.filter(chosen), entry.options
        metric, names = encode(rows["metric"])
        if rows.is_empty():
            continue
        amount = Limits.of(sizes, names.to_list(), metric).amount(rows["mean_a"].to_numpy())
        if options.clusters and rows["n_block_clusters"].has_nulls():
            raise DataError("The pilot was stored without its numbers of clusters. Evaluate it again.")
        pilot = _as_pilot(numbers_of(rows), level[chosen], options)
        if (unknown := np.isnan(pilot.deviation)).any():
            raise DataError(
                f"The pilot gives no interval for {rows['metric'][int(unknown.argmax())]!r}, so its "
                "noise is unknown. Leave it out with metrics or groups, or plan on a win rate with "
                "fo.blocks_needed."
            )
        if not (amount > 0).all():
            raise OptionError(
                f"{name}={given!r} must come to more than zero for every metric that is planned for."
            )
        looks = options.planned_blocks is not None if sequential is None else sequential
        blocks = power.blocks_for_interval(
            pilot, amount, level[chosen], wanted_power, options.alpha, always_valid=looks
        )
        needed.append((blocks, float(pilot.size.max())))
    if not needed:
        raise OptionError(
            "The result has no effects to plan from. Evaluate the pilot with a control or effects=True."
        )
    blocks, size = max(needed)
    if blocks >= power.MOST_BLOCKS:
        raise OptionError(
            f"{name}={given!r} is too small beside the noise in the pilot: {power.MOST_BLOCKS:,} blocks "
            "would not be enough. Check its units."
        )
    if result.info.options.clusters:
        warn(
            f"{blocks:,} blocks are enough if they come from about {roughly(blocks / size)} clusters, of "
            f"{size:.3g} blocks each as in the pilot. More blocks from the same clusters add less."
        )
    return blocks


def _as_pilot(numbers: Numbers, level: Array, options: Options) -> power.Pilot:
    """The noise is read from the width of the interval, since no table stores it."""
    n, half = numbers["n_blocks"], (numbers["difference_high"] - numbers["difference_low"]) / 2
    clusters = numbers["n_block_clusters"] if options.clusters else n
    units = np.minimum(clusters, MOST_UNITS) if options.clusters else n
    with np.errstate(all="ignore"):
        size, untied = n / clusters, np.maximum((numbers["n_better"] + numbers["n_worse"]) / clusters, 1)
        deviation = (
            half / effects.reach(n, units, level, options.planned_blocks, options.alpha) / np.sqrt(size)
        )
        wins, losses = numbers["n_better"] / untied, numbers["n_worse"] / untied
    return power.Pilot(clusters, wins, losses, numbers["difference"], deviation, size)


def what_would_settle(result: ResultTables, rows: pl.DataFrame) -> pl.Series:
    """For a few keyed rows that a check left open, with their `require`: a sentence, or null."""
    keys, sentences = Keys(result.info), list[str | None]([None] * rows.height)
    if rows.is_empty() or result.effects.is_empty():
        return pl.Series(sentences, dtype=pl.String)
    # The pairs of one test share their family.
    effects = keys.keyed(result.effects, "effects")
    test, sizes = keys.test_of(effects, rows), np.ones(rows.height)
    sizes[test[test >= 0]] = _family_sizes(effects, keys)[test >= 0]
    numbers = numbers_of(rows)
    for entry, own in keys.split(rows):
        for place in own.arg_true():
            level = entry.options.alpha / sizes[[place]]
            pilot = _as_pilot(
                {name: column[[place]] for name, column in numbers.items()}, level, entry.options
            )
            sentences[place] = _to_settle(rows.row(place, named=True), pilot, entry.options, level)
    return pl.Series(sentences, dtype=pl.String)


def _to_settle(row: Mapping[str, Any], pilot: power.Pilot, options: Options, level: Array) -> str | None:
    blocking = [
        doubt for doubt in doubts.listed_in(row["doubt_codes"]) if doubt.weight is doubts.Weight.BLOCKING
    ]
    if options.clusters and row["n_block_clusters"] is None:  # a warehouse may lack that column
        return None
    if blocking == [doubts.TOO_FEW_BLOCKS]:
        fewest = _fewest_units(pilot.size, options, level)
        if options.clusters and pilot.n[0] >= 2 * fewest:
            return (
                "A few large clusters outweigh the rest. Leave out any that are no real users, such as bots."
            )
        units = "clusters, and more if their sizes differ" if options.clusters else "blocks"
        return f"Any verdict needs at least {fewest:,} {units}."
    if blocking or row["n_better"] is None:
        return None
    n, wins, losses = row["n_blocks"], row["n_better"], row["n_worse"]
    needs = []
    if row["difference_low"] is not None:
        gain = row["difference"] if row["better"] == "higher" else -row["difference"]
        if row["margin"] is not None:
            needs.append(_blocks_to_clear(pilot, options, level, gain + row["margin"]))
        if row["require"] == "better" and row["judged_on"] != "wins":
            needs.append(_blocks_to_clear(pilot, options, level, gain))
    elif row["margin"] is not None:
        return None
    if row["require"] == "better" and (row["judged_on"] == "wins" or row["difference_low"] is None):
        if options.clusters:  # the counts do not tell how much the clusters' records vary
            return None
        lead = (wins - losses) / n  # the sign test is about the mean of +1, 0 and -1
        spread = np.sqrt((wins + losses - n * lead**2 + effects.WIDENING) / (n - 1))
        of_signs = pilot._replace(difference=np.array([lead]), deviation=np.array([spread]))
        needs.append(_blocks_to_clear(of_signs, options, level, lead))
    if (most := max(needs, default=0)) >= power.MOST_BLOCKS:
        return "The difference so far is not good enough, so more blocks will help only if that is chance."
    if most <= n:
        return None
    clusters = f", from about {roughly(most / pilot.size[0])} clusters," if options.clusters else ""
    return f"If the difference stays as it is, about {roughly(most)} blocks in all{clusters} would settle it."


def _blocks_to_clear(pilot: power.Pilot, options: Options, level: Array, distance: float) -> int:
    """The blocks that give an interval an 80% chance to clear a point `distance` below the estimate."""
    if distance <= 0:
        return power.MOST_BLOCKS
    looks = options.planned_blocks
    return power.blocks_for_interval(
        pilot, np.array([distance]), level, 0.8, options.alpha, always_valid=bool(looks), planned=looks
    )


def _fewest_units(size: Array, options: Options, level: Array) -> int:
    """Of `size` blocks each."""

    def is_enough(units: int) -> bool:
        defeat = Record(np.zeros(1), units * size, units * size * size)
        return bool((defeat.least_p(options) <= level).all())

    return bisect_left(range(power.MOST_BLOCKS), True, lo=1, key=is_enough)


def _family_sizes(effects: pl.DataFrame, keys: Keys) -> Array:
    """The number of pairs that the interval of each keyed row was corrected for."""
    options, column_of = keys.info.options, keys.column_of
    if effects.is_empty() or not (options.adjust or options.adjust_groups):
        return np.ones(effects.height)
    columns = [
        plain(effects[column_of[name]]) for name in (options.family if options.adjust_groups else column_of)
    ]
    whole = effects.with_columns(whole=keys.is_whole)["whole"]  # slices are a family of their own
    family, _ = encode_rows([*columns, whole.cast(pl.UInt8)], effects.height)
    return np.maximum(np.bincount(family, effects["n_blocks"].to_numpy() > 0)[family], 1)
