"""Verdicts from the `pairs` table, for a result that has no `effects`.

That is one with many treatments and no control, or one whose effects were never stored.
"""

from collections.abc import Sequence

import polars as pl

from friedman_ops.judging import doubts
from friedman_ops.judging.verdicts import Judgement
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

# Ranks are those among all treatments, so here a doubt about any of them counts.
_BLOCKING_WARNINGS = (*doubts.ABOUT_EVERY_PAIR, doubts.TOO_FEW_BLOCKS, doubts.UNEVEN_REPLICATES)
_ABOUT_AGE = (doubts.STALE, doubts.FUTURE_DATA)


def judge(
    tests: pl.DataFrame,
    pairs: pl.DataFrame,
    candidate: str,
    control: str,
    so_far: Judgement,
    must_win: Sequence[str],
    allow_uneven_missing: bool,
) -> pl.DataFrame:
    """Columns of `effects` for each test. `pairs` has a row for each, of nulls if it lacks the pair.

    `so_far` has the terms, and the doubts that need no effects. Metrics in `must_win` must be better.
    """
    options = so_far.terms.options
    rows = pairs.with_columns(
        *tests.select("status", "warnings", "n_blocks"),
        higher=pl.Series(so_far.terms.higher),
        sought=2 * tests["metric"].is_in(must_win).cast(pl.Int8) - 1,
        **{doubt.code: pl.Series(so_far.doubts[doubt].copy()) for doubt in _ABOUT_AGE},
    )
    # +1 where a higher rank of the pair's b speaks for the candidate.
    sign = pl.when((pl.col("treatment_b") == candidate) == pl.col("higher")).then(1).otherwise(-1)
    gain, significant = sign * pl.col("mean_rank_difference"), pl.col("significant")
    lead = sign * (pl.col("win_rate") - 0.5)
    best_lead = pl.when(sign > 0).then(pl.col("win_rate_high") - 0.5).otherwise(0.5 - pl.col("win_rate_low"))
    # The second is a pair that its own test finds worse, and that only the group's test kept quiet.
    loses = (best_lead < 0) | ((lead < 0) & (gain < 0) & (pl.col("p_adjusted") <= options.alpha))
    doubt = _doubt(candidate, control, sign, options.alternative, allow_uneven_missing)
    cases = [
        (doubt.is_not_null(), "untestable", "It cannot be judged: " + doubt.str.strip_suffix(".")),
        (significant & (gain < 0), "worse", pl.lit("It ranks significantly worse")),
        (significant & loses, "mixed", pl.lit("It ranks better, but it loses more blocks than it wins")),
        (loses, "worse", pl.lit("It loses more blocks than it wins")),
        (
            significant & (lead <= 0),
            "inconclusive",
            pl.lit("It ranks better, but does not win more blocks than it loses"),
        ),
        (significant, "better", pl.lit("It ranks significantly better")),
        (pl.lit(True), "inconclusive", pl.lit("No difference in ranks shows, which does not rule out harm")),
    ]
    direction = (
        pl.when("higher").then(pl.lit(" (higher is better).")).otherwise(pl.lit(" (lower is better)."))
    )
    judged = rows.select(
        "n_blocks",
        "p_value",
        "p_adjusted",
        verdict=pl.coalesce([pl.when(holds).then(pl.lit(verdict)) for holds, verdict, _ in cases]),
        reason=pl.coalesce([pl.when(holds).then(reason) for holds, _, reason in cases]) + direction,
    )
    untestable = (judged["verdict"] == "untestable").to_numpy()
    return judged.with_columns(
        doubt_codes=so_far.doubts.adding({doubts.PAIRS_CANNOT_TELL: untestable}).codes()
    )


def _doubt(
    candidate: str, control: str, sign: pl.Expr, alternative: str, allow_uneven_missing: bool
) -> pl.Expr:
    """The first reason why a row cannot answer the question, or null."""

    def unless(holds: pl.Expr, reason: str) -> pl.Expr:
        return pl.when(~holds.fill_null(False)).then(pl.lit(reason))

    significant, status, warnings = pl.col("significant"), pl.col("status"), pl.col("warnings")
    reasons = [
        pl.when(~status.is_in(["ok", "all_tied"])).then("the test has the status " + status),
        unless(significant.is_not_null(), f"{candidate} was not compared with {control}"),
        *(unless(~pl.col(doubt.code), doubt.sentence) for doubt in _ABOUT_AGE),
        *(doubt.line_in(warnings) for doubt in _BLOCKING_WARNINGS),
        pl.when(significant).then(doubts.DIRECTION_CONFLICT.line_in(warnings)),
        unless(
            ~significant | (pl.col("mean_rank_difference") != 0), "it is significant in no clear direction"
        ),
    ]
    if alternative != "two-sided":
        visible = sign * (1 if alternative == "greater" else -1)
        blind = f"the one-sided test (alternative={alternative!r}) looks the other way"
        reasons.append(unless(visible == pl.col("sought"), blind))
    if not allow_uneven_missing:
        reasons.append(doubts.UNEVEN_MISSING.line_in(warnings))
    return pl.coalesce(reasons)


def differ_from_effects(result: ResultTables) -> pl.Series:
    """A mask of the tests in which a pair's ranks say something else than its verdict.

    Where the effects cannot be stored, a gate of any release goes by those ranks.
    """
    keys = Keys(result.info)
    test, pair = [*keys.names, "metric"], ["treatment_a", "treatment_b"]
    gains = (pl.col("mean_rank_difference") > 0) == (pl.col("better") == "higher")
    by_rank = (
        pl.when(~pl.col("significant").fill_null(False))
        .then(pl.lit("inconclusive"))
        .when(gains)
        .then(pl.lit("better"))
        .otherwise(pl.lit("worse"))
    )
    differing = (
        keys.keyed(result.effects, "effects")
        .join(keys.keyed(result.pairs), on=[*test, *pair], how="left", nulls_equal=True)
        .group_by(test)
        .agg(differs=(pl.col("verdict") != by_rank).any())
    )
    marked = keys.keyed(result.tests).join(
        differing, on=test, how="left", nulls_equal=True, maintain_order="left"
    )
    return marked.get_column("differs").fill_null(False)
