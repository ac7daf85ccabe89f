"""One matrix at a time, as NAG and IMSL take it."""

from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from friedman_ops.errors import DataError, OptionError, SchemaError
from friedman_ops.options import checks, hints
from friedman_ops.options.signatures import takes_options
from friedman_ops.pipeline.job import Job
from friedman_ops.pipeline.run import summarize_dataset
from friedman_ops.result import Result
from friedman_ops.stats import designs, exact
from friedman_ops.stats.posthoc import nemenyi_difference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class MatrixResult:
    """The columns of one row of `tests`, each treatment's rank sum, and the `pairs` table."""

    metric: str
    status: str
    test: str
    n_blocks: int
    n_blocks_dropped: int
    n_treatments: int
    statistic: float | None
    df: int | None
    p_value: float | None
    p_method: str | None
    p_adjusted: float | None
    significant: bool | None
    p_chi2: float | None
    f_statistic: float | None
    p_f: float | None
    kendall_w: float | None
    critical_difference: float | None
    page_statistic: float | None
    p_page: float | None
    p_sequential: float | None
    best_treatment: str | None
    warnings: str | None
    rank_sums: list[float | None]
    pairs: pl.DataFrame
    whole: InitVar[Result | None] = None  # not a field, so that `asdict` gives only what is listed above

    def __post_init__(self, whole: Result | None) -> None:
        object.__setattr__(self, "_whole", whole)

    @property
    def effects(self) -> pl.DataFrame:
        """The `effects` table: each pair's difference in the metric's units, with its verdict."""
        return self._result().effects

    def plot(
        self,
        *,
        kind: Literal["ranks", "matrix", "effects"] = "ranks",
        style: Literal["report", "paper"] = "report",
        ax: "Axes | None" = None,
        title: str | None = None,
        top: int | None = None,
        footnote: bool = True,
    ) -> "Figure":
        """Draw the result, as `Result.plot` does.

        Args:
            kind: The critical-difference diagram ("ranks"), all pairs ("matrix") or their "effects".
            style: "paper" is black and white, and ranks the best treatment 1.
            ax: Matplotlib axes to draw in.
            title: Replaces the title.
            top: Draw only so many of the best-ranked treatments.
            footnote: False leaves out the note under the figure, with its warnings.

        Returns:
            A matplotlib figure.

        Example:
            >>> result = friedman_test([[1, 2, 3], [2, 1, 3]] * 6, posthoc="nemenyi")
            >>> len(result.plot(style="paper").axes)
            1
        """
        return self._result().plot(kind=kind, style=style, ax=ax, title=title, top=top, footnote=footnote)

    def _repr_html_(self) -> str | None:
        """For a copy of the fields there is none, and a notebook then prints them."""
        return whole._repr_html_() if isinstance(whole := vars(self).get("_whole"), Result) else None

    def _result(self) -> Result:
        if not isinstance(whole := vars(self).get("_whole"), Result):
            raise OptionError("This needs the result as friedman_test returned it, not a copy of its fields.")
        return whole


@takes_options
def friedman_test(
    x: Any,
    *,
    blocks: Literal["rows", "columns"] = "rows",
    # options: matrix (written by scripts/write_options.py)
    treatments: hints.Labels | None = None,
    control: object = None,
    better: hints.Directions | None = None,
    margin: hints.Margins = None,
    primary: hints.Names | None = (),
    compare: hints.Comparisons | None = None,
    min_duration: hints.Duration | None = None,
    cluster_by: hints.Clusters | None = None,
    effects: bool | None = None,
    planned_blocks: int | None = None,
    test: hints.Test = "friedman",
    incomplete: hints.Incomplete = "drop",
    aggregate: hints.Aggregate | None = None,
    tie_correction: bool = True,
    tie_tolerance: float = 0.0,
    method: hints.Method = "auto",
    resamples: int = 9999,
    seed: int = 0,
    alpha: float = 0.05,
    trend: hints.Trend | None = None,
    posthoc: hints.Posthoc | None = "auto",
    alternative: hints.Alternative = "two-sided",
    adjust: hints.AdjustPairs | None = "holm",
    adjust_groups: hints.Adjust | None = None,
    family: hints.Names | None = (),
    medians: bool = False,
    # end of options
) -> MatrixResult:
    """Run Friedman's (1937) test on one matrix, with the textbook's verdicts on its pairs.

    Args:
        x: An array, nested lists or a data frame. Treatments are named by a frame's columns, or else by
            their index from 0. None and NaN are missing.
        blocks: Whether each row (as in IMSL and R) or each column (as in NAG) is a block.

    Returns:
        A `MatrixResult`: the columns of `tests` as attributes, with `rank_sums`, `pairs` and `effects`.

    Example:
        >>> result = friedman_test([[1, 2, 3], [1, 3, 2], [1, 2, 3], [1, 2, 3]])
        >>> result.statistic, result.rank_sums, result.p_method
        (6.5, [4.0, 9.0, 11.0], 'exact')
    """
    options = {name: value for name, value in locals().items() if name not in ("x", "blocks")}
    checks.one_of("blocks", blocks, ("rows", "columns"))
    if cluster_by is not None and cluster_by is not False:
        raise OptionError("A matrix has no column of clusters. Use evaluate, with wide and cluster_by.")
    columns = _treatment_columns(x, blocks)
    if len(columns) < 2 or not len(columns[0]):
        raise DataError(
            f"With blocks={blocks!r}, x has {len(columns)} treatments and "
            f"{sum(map(len, columns[:1]))} blocks. The test needs at least 2 treatments and 1 block."
        )
    frame = pl.DataFrame(columns)
    if posthoc == "auto":
        options["posthoc"] = "conover"
    job = Job.of(frame, wide=frame.columns, **options)
    result = summarize_dataset(job, job.open()).evaluate()
    rank_sums = result.treatments["rank_sum"].to_list()
    return MatrixResult(
        **result.tests.row(0, named=True), rank_sums=rank_sums, pairs=result.pairs, whole=result
    )


def _treatment_columns(x: Any, blocks: str) -> list[pl.Series]:
    if isinstance(x, pl.DataFrame) and blocks == "rows":
        return x.get_columns()
    masked = np.ma.getmaskarray(x) if np.ma.isMaskedArray(x) else None
    # Objects keep Python's large integers and decimals exact.
    matrix = np.asarray(x, dtype=object if isinstance(x, list | tuple) or masked is not None else None)
    if matrix.ndim != 2:
        raise DataError(f"x must be a matrix with rows of equal length; it has the shape {matrix.shape}.")
    if masked is not None:
        matrix = np.where(masked, np.array(None), matrix)
    lines = matrix.T if blocks == "rows" else matrix
    names = getattr(x, "columns" if blocks == "rows" else "index", None) if hasattr(x, "iloc") else None
    try:
        flat = (
            pl.Series(lines.ravel().tolist(), strict=False)
            if lines.dtype == object
            else pl.Series(lines.ravel())
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise SchemaError(f"x must hold numbers: {error}") from error
    if lines.dtype == object and flat.null_count() != sum(cell is None for cell in lines.flat):
        raise SchemaError("x mixes numbers with values of another kind. Use None or NaN for a missing value.")
    n = lines.shape[1]
    return [flat.slice(i * n, n).alias(str(i if names is None else names[i])) for i in range(len(lines))]


def critical_value(k: int, n: int, alpha: float = 0.05) -> float | None:
    """Give the smallest Friedman statistic that is significant, from its exact distribution without ties.

    Args:
        k: The number of treatments.
        n: The number of blocks.
        alpha: The significance level.

    Returns:
        The critical value, or None if no outcome is rare enough.

    Example:
        >>> round(critical_value(k=3, n=7, alpha=0.05), 3)
        7.143
    """
    k, n = checks.whole_number("k", k, 2), checks.whole_number("n", n, 1)
    alpha = checks.probability("alpha", alpha)
    if n == 1:
        return None
    if k > 2 and n > designs.EXACT_BLOCKS.get(k, 0):
        raise OptionError(
            f"k={k}, n={n} is past the exact limit: {designs.EXACT_LIMITS}. "
            "Test with method='monte_carlo', or use the chi-square quantile on k - 1 degrees of freedom."
        )
    return exact.critical_value(k, n, alpha)


def critical_difference(k: int, n: int, alpha: float = 0.05) -> float:
    """Give the difference of two mean ranks that Nemenyi's test needs: the ruler in Demsar's (2006) diagram.

    The `critical_difference` column of `tests` is another number: Conover's, unadjusted and in rank sums.

    Args:
        k: The number of treatments.
        n: The number of blocks.
        alpha: The chance of any false difference among all pairs.

    Returns:
        The critical difference, in mean ranks.

    Example:
        >>> round(critical_difference(k=4, n=14), 2)
        1.25
    """
    k, n = checks.whole_number("k", k, 2), checks.whole_number("n", n, 1)
    return nemenyi_difference(k, n, checks.probability("alpha", alpha))
