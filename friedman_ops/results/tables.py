"""The data of a result, without the ways to show it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import polars as pl

from friedman_ops.options import Names
from friedman_ops.options.margins import Margins
from friedman_ops.results import pilot, schemas
from friedman_ops.results.check import Check, Requirement, check
from friedman_ops.results.info import RunInfo


@dataclass(frozen=True, eq=False, repr=False)
class ResultTables:
    tests: pl.DataFrame
    treatments: pl.DataFrame
    pairs: pl.DataFrame
    info: RunInfo
    # Set by `read`. It reads a table of the earlier runs from the warehouse; by default `tests`.
    load_history: Callable[..., pl.DataFrame] | None = None
    effects: pl.DataFrame = field(default_factory=pl.DataFrame, kw_only=True)

    def __post_init__(self) -> None:
        if not self.effects.width:
            object.__setattr__(self, "effects", schemas.empty("effects", self.tests, self.info.columns.by))

    def check(
        self,
        candidate: object,
        control: object = None,
        require: Requirement | Mapping[str, Requirement] = "not_worse",
        margin: Margins = None,
        groups: Mapping[str, Any] | None = None,
        metrics: Names | None = None,
        *,
        allow_uneven_missing: bool = False,
        max_age: timedelta | str | None = None,
    ) -> Check:
        """Judge whether a candidate may replace the control, in every chosen group and metric.

        Args:
            candidate: The treatment to judge.
            control: The treatment to judge it against. By default the `control` of the evaluation.
            require: "better", "not_worse", or a mapping by metric in which the rest must be "not_worse".
                Without a margin, "not_worse" passes whenever no harm shows, however little data there is.
            margin: The loss to tolerate, in place of the stored one: a number in the metric's units, a share
                of the control's mean such as "2%", or a mapping by metric.
            groups: Values of by columns, one or a list for each. By default every group, and no slice.
            metrics: One metric or several. By default all.
            allow_uneven_missing: Judge even where one of the two is missing more often than the other.
            max_age: A timedelta or text such as "36h". If the newest data is older, nothing passes.

        Returns:
            A `Check`, whose `outcome` is "pass", "fail" or "inconclusive". It is true only if it passed.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> times = pl.DataFrame({"old": range(100, 130), "new": range(101, 131)})
            >>> result = fo.evaluate(times, wide=["old", "new"], control="old", better="lower")
            >>> result.check("new").outcome, result.check("new", margin="2%").outcome
            ('fail', 'pass')
        """
        return check(
            self, candidate, control, require, margin, groups, metrics, allow_uneven_missing, max_age
        )

    def blocks_needed(
        self,
        *,
        difference: Margins = None,
        margin: Margins = None,
        power: float = 0.8,
        sequential: bool | None = None,
        candidate: object = None,
        groups: Mapping[str, Any] | None = None,
        metrics: Names | None = None,
    ) -> int:
        """Take this result as a pilot, and say how many blocks a run with the same noise needs.

        Args:
            difference: A change in the mean that the interval should tell from zero: a number in the metric's
                units, a share of the control's mean such as "2%", or a mapping by metric.
            margin: In place of `difference`, a margin that a candidate as good as the control should clear.
            power: The chance of that.
            sequential: Plan for daily looks; the answer is then the value to give `planned_blocks`.
                By default, as in the pilot.
            candidate: Plan only for the pairs with this treatment.
            groups: Values of by columns, one or a list for each. By default every group.
            metrics: One metric or several. By default those that a mapping names, or else all.

        Returns:
            The number of blocks that the most demanding of the chosen pairs needs.

        Example:
            >>> import numpy as np, polars as pl, friedman_ops as fo
            >>> pilot = pl.DataFrame(np.random.default_rng(0).normal(100, 10, (500, 2)), ["old", "new"])
            >>> 350 < fo.evaluate(pilot, wide=["old", "new"], control="old").blocks_needed(margin="2%") < 450
            True
        """
        return pilot.blocks_needed(self, difference, margin, power, sequential, candidate, groups, metrics)

    def validated(self) -> dict[str, pl.DataFrame]:
        """The tables by name, each checked against its Arrow schema."""
        tables = {name: getattr(self, name) for name in schemas.ALL_SCHEMAS}
        for name, frame in tables.items():
            schemas.validate(name, frame, self.info.columns.by)
        return tables
