"""Verdicts for a result without `effects`: an older one, or one with many treatments and no control."""

import polars as pl

from friedman_ops.judging.verdicts import WARNINGS, Caveat
from friedman_ops.options import Options
from friedman_ops.runtime.kernels import Array


def judge_on_pairs(
    tests: pl.DataFrame,
    pairs: pl.DataFrame,
    candidate: str,
    control: str,
    higher: Array,
    seeks_better: Array,
    caveats: Array,
    options: Options,
    allow_uneven_missing: bool,
) -> pl.DataFrame:
    """`verdict` and `reason` for each test. `pairs` has a row for each, of nulls if it lacks the pair."""
    rows = pairs.with_columns(
        tests["status"],
        tests["warnings"],
        higher=pl.Series(higher),
        sought=pl.Series(2 * seeks_better - 1),
        stale=pl.Series(caveats & int(Caveat.STALE) != 0),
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
    return rows.select(
        verdict=pl.coalesce([pl.when(holds).then(pl.lit(verdict)) for holds, verdict, _ in cases]),
        reason=pl.coalesce([pl.when(holds).then(reason) for holds, _, reason in cases]) + direction,
    )


def _doubt(
    candidate: str, control: str, sign: pl.Expr, alternative: str, allow_uneven_missing: bool
) -> pl.Expr:
    """The first reason why a row cannot answer the question, or null."""

    def caution(code: str) -> pl.Expr:
        return pl.col("warnings").str.extract(f"(?m)^({code}: .*)$")

    def unless(holds: pl.Expr, reason: str) -> pl.Expr:
        return pl.when(~holds.fill_null(False)).then(pl.lit(reason))

    significant, status = pl.col("significant"), pl.col("status")
    reasons = [
        pl.when(~status.is_in(["ok", "all_tied"])).then("the test has the status " + status),
        unless(significant.is_not_null(), f"{candidate} was not compared with {control}"),
        unless(~pl.col("stale"), "the newest data is older than max_age"),
        *map(caution, (*WARNINGS, "too_few_blocks", "uneven_replicates")),
        pl.when(significant).then(caution("direction_conflict")),
        unless(
            ~significant | (pl.col("mean_rank_difference") != 0), "it is significant in no clear direction"
        ),
    ]
    if alternative != "two-sided":
        visible = sign * (1 if alternative == "greater" else -1)
        blind = f"the one-sided test (alternative={alternative!r}) looks the other way"
        reasons.append(unless(visible == pl.col("sought"), blind))
    if not allow_uneven_missing:
        reasons.append(caution("uneven_missing"))
    return pl.coalesce(reasons)
