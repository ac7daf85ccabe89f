"""How many blocks a run needs, judging by the noise in a pilot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.judging.terms import Limits
from friedman_ops.options import Names, checks, margins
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


def _family_sizes(effects: pl.DataFrame, keys: Keys) -> Array:
    """The number of pairs that the interval of each keyed row was corrected for."""
    info, options = keys.info, keys.info.options
    if effects.is_empty() or not (options.adjust or options.adjust_groups):
        return np.ones(effects.height)
    column_of = dict(zip([*info.columns.by, "metric"], [*keys.names, "metric"], strict=True))
    columns = [
        plain(effects[column_of[name]]) for name in (options.family if options.adjust_groups else column_of)
    ]
    whole = effects.with_columns(whole=keys.is_whole)["whole"]  # slices are a family of their own
    family, _ = encode_rows([*columns, whole.cast(pl.UInt8)], effects.height)
    return np.maximum(np.bincount(family, effects["n_blocks"].to_numpy() > 0)[family], 1)
