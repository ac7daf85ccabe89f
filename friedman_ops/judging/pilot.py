"""How many blocks a run needs, judging by the noise in a pilot or in the blocks so far."""

from bisect import bisect_left
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.judging import doubts
from friedman_ops.judging.terms import Limits
from friedman_ops.options import Names, Options, checks, margins
from friedman_ops.options.margins import Margins
from friedman_ops.ranking.keys import encode, encode_rows, plain
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import effects, power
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
        half = ((rows["difference_high"] - rows["difference_low"]) / 2).to_numpy()
        if np.isnan(half).any():
            raise DataError(
                f"The pilot gives no interval for {rows['metric'][int(np.isnan(half).argmax())]!r}, so its "
                "noise is unknown. Leave it out with metrics or groups, or plan on a win rate with "
                "fo.blocks_needed."
            )
        if not (amount > 0).all():
            raise OptionError(
                f"{name}={given!r} must come to more than zero for every metric that is planned for."
            )
        n, wins, losses = (rows[count].to_numpy() for count in ("n_blocks", "n_better", "n_worse"))
        deviation = half / effects.reach(n, level[chosen], options.planned_blocks, options.alpha)
        pilot = power.Pilot(n, wins, losses, rows["difference"].to_numpy(), deviation)
        looks = options.planned_blocks is not None if sequential is None else sequential
        needed.append(
            power.blocks_for_interval(
                pilot, amount, level[chosen], wanted_power, options.alpha, always_valid=looks
            )
        )
    if not needed:
        raise OptionError(
            "The result has no effects to plan from. Evaluate the pilot with a control or effects=True."
        )
    return max(needed)


def what_would_settle(result: ResultTables, rows: pl.DataFrame) -> pl.Series:
    """For a few keyed rows that a check left open, with their `require`: a sentence, or null."""
    keys, sentences = Keys(result.info), list[str | None]([None] * rows.height)
    if rows.is_empty() or result.effects.is_empty():
        return pl.Series(sentences, dtype=pl.String)
    # The pairs of one test share their family.
    effects = keys.keyed(result.effects, "effects")
    test, sizes = keys.test_of(effects, rows), np.ones(rows.height)
    sizes[test[test >= 0]] = _family_sizes(effects, keys)[test >= 0]
    for entry, own in keys.split(rows):
        for place in own.arg_true():
            level = entry.options.alpha / sizes[place]
            sentences[place] = _to_settle(rows.row(place, named=True), entry.options, level)
    return pl.Series(sentences, dtype=pl.String)


def _to_settle(row: Mapping[str, Any], options: Options, level: float) -> str | None:
    blocking = [
        doubt for doubt in doubts.listed_in(row["doubt_codes"]) if doubt.weight is doubts.Weight.BLOCKING
    ]
    if blocking == [doubts.TOO_FEW_BLOCKS]:
        return f"Any verdict needs at least {_fewest_blocks(options, level):,} blocks."
    if blocking or row["n_better"] is None:
        return None
    n, wins, losses = row["n_blocks"], row["n_better"], row["n_worse"]
    needs = []
    if row["difference_low"] is not None:
        gain = row["difference"] if row["better"] == "higher" else -row["difference"]
        half = (row["difference_high"] - row["difference_low"]) / 2
        deviation = (
            half / effects.reach(np.array([n]), np.array([level]), options.planned_blocks, options.alpha)[0]
        )
        by_mean = partial(_blocks_to_clear, (n, wins, losses, row["difference"], deviation), options, level)
        if row["margin"] is not None:
            needs.append(by_mean(gain + row["margin"]))
        if row["require"] == "better" and row["judged_on"] != "wins":
            needs.append(by_mean(gain))
    elif row["margin"] is not None:
        return None
    if row["require"] == "better" and (row["judged_on"] == "wins" or row["difference_low"] is None):
        lead = (wins - losses) / n  # the sign test is about the mean of +1, 0 and -1
        spread = np.sqrt((wins + losses - n * lead**2 + effects.WIDENING) / (n - 1))
        needs.append(_blocks_to_clear((n, wins, losses, lead, spread), options, level, lead))
    if max(needs, default=0) >= power.MOST_BLOCKS:
        return "The difference so far is on the wrong side, so more blocks will help only if that is chance."
    if max(needs, default=0) <= n:
        return None
    rounded = int(float(f"{max(needs):.2g}"))
    return f"If the difference stays as it is, about {rounded:,} blocks in all would settle it."


def _blocks_to_clear(so_far: tuple[float, ...], options: Options, level: float, distance: float) -> int:
    """The blocks that give an interval an 80% chance to clear a point `distance` below the estimate."""
    if distance <= 0:
        return power.MOST_BLOCKS
    pilot, looks = power.Pilot(*(np.array([value]) for value in so_far)), options.planned_blocks
    return power.blocks_for_interval(
        pilot,
        np.array([distance]),
        np.array([level]),
        0.8,
        options.alpha,
        always_valid=bool(looks),
        planned=looks,
    )


def _fewest_blocks(options: Options, level: float) -> int:
    def is_enough(n: int) -> bool:
        return bool(effects.total_defeat_p(np.array([n]), options)[0] <= level)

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
