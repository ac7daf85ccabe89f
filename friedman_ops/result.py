"""What `evaluate`, `read` and `check` return. They load the report only when asked to show themselves."""

import os
from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from friedman_ops.judging import decisions, pilot
from friedman_ops.judging.gate import Ruling, check
from friedman_ops.judging.question import Require, ask
from friedman_ops.judging.stored import with_current_columns
from friedman_ops.options import Names
from friedman_ops.options.margins import Margins
from friedman_ops.tables.result_tables import ResultTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Check(Ruling):
    """What `result.check` found. It is true only if it passed, and prints as a few lines that say why.

    Attributes:
        outcome: "pass", "fail" (harm was shown) or "inconclusive" (what was required was not shown).
        candidate: The treatment that was judged.
        table: The rows of `effects` that were judged, turned so that b is the candidate. Its verdicts and
            decisions are those under the check's own margins.
        findings: For each row of `table`, what was required of it (`require`) and its `outcome`.
        notes: By row of `table`, what holds it back besides its verdict, or about how many blocks would
            settle it. Only the first 50 rows that are inconclusive can have one.
    """

    def to_markdown(self) -> str:
        """The check as Markdown, for a pull request or the summary of a CI job.

        Returns:
            The outcome, why any test did not pass, and a table of up to 50 tests, the gravest first. Labels
            are escaped, and the whole fits a comment on GitHub.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> times = pl.DataFrame({"old": range(100, 130), "new": range(90, 120)})
            >>> result = fo.evaluate(times, wide=["old", "new"], control="old", better="lower")
            >>> result.check("new").to_markdown().splitlines()[2]
            'Against old, it passes 1 of 1 test.'
        """
        from friedman_ops.report import check_markdown

        return check_markdown(self)

    def _repr_html_(self) -> str:
        from friedman_ops.report import check_html

        return check_html(self)


class Result(ResultTables):
    """The tables of one evaluation, as Polars frames, and the ways to show them.

    Printing it gives a summary: with a control, the decision on each candidate; without one, who ranks
    better than whom.

    Attributes:
        tests: One row for each group and metric, with the test of all its treatments.
        treatments: One row for each treatment, with its mean and its mean rank.
        pairs: The post-hoc test of each pair of treatments.
        effects: Each pair head to head: the difference with its interval, the verdict and the decision.
        decisions: With `primary`, one row for each group and candidate: whether to ship it, and why.
        info: What was read, and the options that were used.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if "doubt_codes" not in self.effects.columns[len(self.info.columns.by) :]:
            object.__setattr__(self, "effects", with_current_columns(self.effects, self.info))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def decisions(self) -> pl.DataFrame:
        """One row for each whole group and candidate, derived from `effects`. Empty without `primary`.

        After the by columns come `treatment_a` (the control), `treatment_b` (the candidate), `decision`,
        `reason`, `n_blocks` (of the metric that has the fewest) and `doubt_codes` (of all its metrics).
        With `cluster_by`, `n_block_clusters` stands beside `n_blocks`.
        """
        return decisions.table(self)

    def check(
        self,
        candidate: object,
        control: object = None,
        require: Require = "not_worse",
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
            require: "ship" passes if the decision is to ship and rests on no assumption. It needs `primary`.
                Or give "better", "not_worse", or a mapping by metric in which the rest must be "not_worse".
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
        question, tests = ask(
            self, candidate, control, require, margin, groups, metrics, allow_uneven_missing, max_age
        )
        return Check(**vars(check(self, question, tests)))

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

        With `cluster_by`, it assumes that further blocks come from new clusters of the pilot's mean size. A
        warning says how many clusters that makes.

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

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write one self-contained HTML page of under 5 MB.

        A group with a control gets a card that leads with the decision; the others are shown as rankings.
        A result that came from `read` also shows the history of its earlier runs.

        Args:
            path: A local path or an object-store URL. A file that is there is replaced.
            title: The page's heading. By default, the name of the stored evaluation.
            storage_options: Credentials and settings for the object store.

        Example:
            >>> import pathlib, tempfile, polars as pl, friedman_ops as fo
            >>> scores = pl.DataFrame({"old": range(100, 130), "new": range(110, 140)})
            >>> result = fo.evaluate(scores, wide=["old", "new"], control="old", better="higher")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     result.report(f"{folder}/report.html", title="Nightly scores")
            ...     "Nightly scores" in pathlib.Path(folder, "report.html").read_text("utf-8")
            True
        """
        from friedman_ops.report import write_report

        write_report(self, path, title=title, storage_options=storage_options)

    def plot(
        self,
        group: Mapping[str, object] | None = None,
        *,
        metric: str | None = None,
        kind: Literal["ranks", "matrix", "effects"] = "ranks",
        style: Literal["report", "paper"] = "report",
        ax: "Axes | None" = None,
        title: str | None = None,
        top: int | None = None,
        footnote: bool = True,
    ) -> "Figure":
        """Draw one test.

        Args:
            group: Values of the by columns, such as `{"experiment": "a"}`. Give as many as it takes to
                single out one group.
            metric: The value column, if there are several. Without it, `kind="effects"` draws them all.
            kind: "ranks" is the critical-difference diagram, with a ruler under `posthoc="nemenyi"`.
                "matrix" gives each pair a cell with its difference, its record and its significance.
                "effects" draws each difference as an interval against zero and its margin.
            style: "paper" is black and white, ranks the best treatment 1, and names the test and the
                correction. "report" is in colour, and has the ranks of the tables, where the lowest value
                ranks 1.
            ax: Matplotlib axes to draw in. The text shrinks if they are too small for it.
            title: Replaces the title; "" leaves it out, as the paper style does by default.
            top: Draw only so many of the best-ranked treatments, and the control. Ranks and tests are
                still those among all treatments.
            footnote: False leaves out the note under the figure, which says how to read it and gives the
                warnings. Say that in your own caption.

        Returns:
            A matplotlib figure; with `ax`, the one that holds it.

        Example:
            >>> import io, polars as pl, friedman_ops as fo
            >>> scores = pl.DataFrame({"a": [1, 2, 1] * 4, "b": [2, 1, 2] * 4, "c": [3, 3, 3] * 4})
            >>> result = fo.evaluate(scores, wide=["a", "b", "c"], better="higher", posthoc="nemenyi")
            >>> result.plot(style="paper").savefig(pdf := io.BytesIO(), format="pdf")
            >>> pdf.getvalue()[:4]
            b'%PDF'
        """
        from friedman_ops.report.figures import plot

        return plot(
            self, group, metric, kind=kind, style=style, ax=ax, title=title, top=top, footnote=footnote
        )

    def to_markdown(
        self,
        group: Mapping[str, object] | None = None,
        *,
        metric: str | None = None,
        top: int | None = None,
        digits: int = 4,
    ) -> str:
        """A Markdown table of treatments by metrics for each group, best first.

        Each metric has the mean and the mean rank, where 1 is best. Treatments that share a letter are not
        shown to differ. With a control, each candidate's difference and verdict take the letters' place.

        Args:
            group: Values of the by columns, to keep only some groups.
            metric: The one value column to keep.
            top: List only so many of the best-ranked treatments, and the control.
            digits: The significant digits of the largest mean in a column.

        Returns:
            The tables, each with a note that names the tests. Labels are escaped.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> scores = pl.DataFrame({"a": [1, 2, 1] * 4, "b": [2, 1, 2] * 4, "c": [3, 3, 3] * 4})
            >>> result = fo.evaluate(scores, wide=["a", "b", "c"], better="higher")
            >>> print(result.to_markdown().split("\\n\\n")[0])
            | treatment | value (higher is better) | rank       |
            | --------- | -----------------------: | ---------- |
            | c         |                    3.000 | **1.00** a |
            | b         |                    1.667 | 2.33 b     |
            | a         |                    1.333 | 2.67 b     |
        """
        from friedman_ops.report import to_markdown

        return to_markdown(self, group, metric, top, digits)

    def to_latex(
        self,
        group: Mapping[str, object] | None = None,
        *,
        metric: str | None = None,
        top: int | None = None,
        digits: int = 4,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """The tables of `to_markdown` as LaTeX, for a document that loads the booktabs package.

        Args:
            group: Values of the by columns, to keep only some groups.
            metric: The one value column to keep.
            top: List only so many of the best-ranked treatments, and the control.
            digits: The significant digits of the largest mean in a column.
            caption: Your own caption, as plain text. The group's name follows it, and the note that names
                the tests moves from the caption to below the table.
            label: The name to refer to the table by, such as "tab:accuracy". Where there are several tables,
                each adds its group's name, as in "tab:accuracy:images".

        Returns:
            A `table` environment for each group, with a note that names the tests. All text is escaped.

        Example:
            >>> import polars as pl, friedman_ops as fo
            >>> scores = pl.DataFrame({"svm_rbf": [0.8, 0.9] * 4, "tree": [0.7, 0.6] * 4})
            >>> result = fo.evaluate(scores, wide=["svm_rbf", "tree"], better="higher")
            >>> print(result.to_latex(digits=2).splitlines()[10])
            svm\\_rbf & 0.85 & \\textbf{1.00} & \\textsuperscript{a} \\\\
        """
        from friedman_ops.report import to_latex

        return to_latex(self, group, metric, top, digits, caption, label)

    def __repr__(self) -> str:
        from friedman_ops.report import readable

        return readable(self)

    def _repr_html_(self) -> str:
        from friedman_ops.report import notebook_html

        return notebook_html(self)
