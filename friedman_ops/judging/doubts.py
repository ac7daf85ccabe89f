"""Every reason to doubt a result, and how one is written as text and read back.

A doubt about the test of all treatments is a line of `tests.warnings`. A doubt about one pair is a code in
`effects.doubt_codes`, and its sentence is part of `effects.reason`. To add one, register it here and raise it
with `Doubt.warning` or in a `RowDoubts`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import polars as pl

from friedman_ops.runtime.kernels import Array


class Weight(Enum):
    NOTE = "note"  # worth knowing
    ASSUMED = "assumed"  # the answer rests on something that the user did not state
    BLOCKING = "blocking"  # the data cannot answer, so the verdict is untestable


@dataclass(frozen=True)
class Doubt:
    code: str
    weight: Weight
    sentence: str
    short: str = ""  # a briefer form, to stand before the details of a warning
    when: str = ""  # for the manual, in Markdown

    @property
    def heading(self) -> str:
        words = self.short or self.sentence
        return words[:1].upper() + words[1:]

    def warning(self, details: str) -> "Warned":
        return Warned(self, details)

    def line_in(self, warnings: pl.Expr) -> pl.Expr:
        """This doubt's line of a `warnings` column, or null."""
        return warnings.str.extract(f"(?m)^({self.code}: .*)$")

    def warned_in(self, tests: pl.DataFrame) -> Array:
        return tests.get_column("warnings").str.contains(f"(?m)^{self.code}: ").fill_null(False).to_numpy()


class Warned(NamedTuple):
    """One line of `tests.warnings`."""

    doubt: Doubt
    details: str

    def __str__(self) -> str:
        return f"{self.doubt.code}: {self.details}"

    def added_to(self, warnings: pl.Expr) -> pl.Expr:
        """A `warnings` column with this line last, in the place of any earlier one of its doubt."""
        others = warnings.str.replace_all(rf"(^|\n){self.doubt.code}: [^\n]*", "").str.strip_chars("\n")
        lines = [pl.when(others != "").then(others), pl.lit(str(self))]
        return pl.concat_str(lines, separator="\n", ignore_nulls=True)


REGISTRY: dict[str, Doubt] = {}  # by code, in the order in which a row lists its doubts


def _register(code: str, weight: Weight, sentence: str, short: str = "", *, when: str) -> Doubt:
    REGISTRY[code] = Doubt(code, weight, sentence, short, when)
    return REGISTRY[code]


_NOTE, _ASSUMED, _BLOCKING = Weight.NOTE, Weight.ASSUMED, Weight.BLOCKING

# Doubts about a pair. Where `doubt_codes` could not be stored, they are found again by their sentences. So
# never reword one of these, and let none contain another.
NO_BLOCKS = _register(
    "no_blocks",
    _BLOCKING,
    "no usable block holds both treatments",
    when="No block holds both treatments.",
)
TOO_FEW_BLOCKS = _register(
    "too_few_blocks",
    _BLOCKING,
    "there are too few blocks to show even a total defeat",
    short="there are too few blocks",
    when="Even losing every block would not be significant. As a warning: the exact p-value could not reach "
    "alpha even if all blocks agreed.",
)
UNEVEN_MISSING = _register(
    "uneven_missing",
    _BLOCKING,
    "one treatment is missing more often than the other",
    short="values go missing unevenly",
    when="One of the two is missing more often than the other (exact McNemar test, p < 0.001), so the "
    "remaining blocks may flatter it. As a warning it is about any of the treatments (Cochran's Q).",
)
UNEVEN_AGGREGATE = _register(
    "uneven_aggregate",
    _BLOCKING,
    "one treatment has more rows in a block, which biases this aggregate",
    when="Replicates are uneven, and `aggregate` is `median`, `min` or `max`, so the values themselves are "
    "biased.",
)
UNEVEN_COMPARISON = _register(
    "uneven_comparison",
    _BLOCKING,
    "only compare='mean' can judge cells with unequal numbers of rows",
    when='Replicates are uneven, and `compare` is `"geomean"` or `"wins"`.',
)
NO_MEAN = _register(
    "no_mean",
    _BLOCKING,
    "a value is infinite, so there is no mean to compare",
    when='`compare="mean"`, and a value is infinite.',
)
NO_GEOMEAN = _register(
    "no_geomean",
    _BLOCKING,
    "a value is zero, negative or infinite, so there is no geometric mean",
    when='`compare="geomean"`, and a value is zero, negative or infinite.',
)
BAD_SETTINGS = _register(
    "bad_settings",
    _BLOCKING,
    "the settings do not match the data",
    when="The group's entry names a control or treatment that its rows lack, or those rows are not matched.",
)
MOVING_WINDOW = _register(
    "moving_window",
    _BLOCKING,
    "the start of the time window moves, which voids planned_blocks",
    short="the start of the data moved between runs",
    when="`planned_blocks` was used on a window whose [start moves](warehouses.md#warnings-on-writing) from "
    "run to run.",
)
REPLACED_RESULT = _register(
    "replaced_result",
    _BLOCKING,
    "this result replaced that of another task in the same run",
    short="this run replaced another result",
    when="An Airflow task [replaced](warehouses.md#warnings-on-writing) another task's different result in "
    "the same DAG run.",
)
EFFECTS_LOST = _register(
    "effects_lost",
    _BLOCKING,
    "the warehouse lacks a part of this result",
    short="the stored effects are gone",
    when="The effects [could not be stored or read](upgrading.md#a-writer-that-may-not-alter-tables), and "
    "the pairs cannot stand in for them.",
)
STALE = _register(
    "stale",
    _BLOCKING,
    "the newest data is older than max_age",
    when="The newest data is older than the check's `max_age`.",
)
FUTURE_DATA = _register(
    "future_data",
    _BLOCKING,
    "the newest data is dated in the future, so its age is unknown",
    when="The check has `max_age`, and the newest data is dated over a day ahead.",
)
PAIRS_CANNOT_TELL = _register(
    "pairs_cannot_tell",
    _BLOCKING,
    "these two have no effects, and the pairs table cannot answer",
    when="The result has no effects for the two treatments, and `pairs` cannot answer either. `reason` says "
    "why.",
)
UNKNOWN_DOUBT = _register(
    "unknown_doubt",
    _BLOCKING,
    "a later release raised a doubt that this one does not know, so upgrade it",
    when="A later release stored a code that this one does not know. Upgrade the process that runs the "
    "check.",
)
UNEVEN_REPLICATES = _register(
    "uneven_replicates",
    _NOTE,
    "the counts are set aside, because one treatment has more rows in a block",
    short="some treatments have more rows in a block than others",
    when="The [number of rows in a cell](methods.md#several-rows-in-a-cell) depends on the treatment (p < "
    "0.001), which ranks mistake for an effect. With cell means, the interval then decides alone. As a "
    'warning it applies to every aggregate but `"sum"`.',
)
MORE_INFINITIES = _register(
    "more_infinities",
    _NOTE,
    "it has more harmful infinite values",
    when="The candidate has more harmful infinite values than the control, so it is not `better` unless "
    '`compare="wins"`.',
)
FEWER_INFINITIES = _register(
    "fewer_infinities",
    _NOTE,
    "it has fewer harmful infinite values",
    when="The candidate has fewer harmful infinite values than the control.",
)
MEAN_UNCONFIRMED = _register(
    "mean_unconfirmed",
    _NOTE,
    "the mean does not confirm the counts",
    when="The sign test is significant, but [the mean does not confirm it](verdicts.md#method). It then "
    "gives neither `better` nor `stop`.",
)
HIDDEN_LOSS = _register(
    "hidden_loss",
    _NOTE,
    "differences within tie_tolerance add up to a loss, which counts against any margin",
    short="ties hide a loss",
    when="Differences within `tie_tolerance` add up to a loss that `difference` leaves out. It counts "
    "against a margin.",
)
OVERRULED = _register(
    "overruled",
    _NOTE,
    "the evidence that compare did not choose is against it",
    short="the mean and the wins disagree",
    when="The evidence that `compare` chose shows a gain, and the other shows a loss.",
)
TOO_EARLY = _register(
    "too_early",
    _NOTE,
    "the blocks do not yet span min_duration",
    when="The blocks do not yet span `min_duration`, so `ship` waits.",
)
OLDER_SUMMARY = _register(
    "older_summary",
    _NOTE,
    "a summary of an earlier release left out blocks that lacked a third treatment",
    short="some blocks are unused",
    when="A [summary of an older release](upgrading.md#saved-summaries) left out blocks that lack a third "
    "treatment.",
)
FEW_CLUSTERS = _register(
    "few_clusters",
    _NOTE,
    "the blocks count for fewer than 30 clusters of equal size, so the error rates are rough",
    short="there are few clusters",
    when="The blocks count for fewer than 30 [clusters](clusters.md) of equal size: N^2 / sum(m^2), for N "
    "blocks in clusters of size m. It is also a warning.",
)
CLUSTERED_BY_TIME = _register(
    "clustered_by_time",
    _NOTE,
    "clusters of time allow for a shock that hits everyone at once, but not for users who return: if any do, "
    "cluster by the user alone",
    short="returning users are not allowed for",
    when="`cluster_by` is or includes a time, which does not allow for users who return. It is also a "
    "warning.",
)
BARELY_CLUSTERED = _register(
    "barely_clustered",
    _NOTE,
    "nearly every block is a cluster of its own, so check that cluster_by names the user and not the visit",
    short="the clusters change little",
    when="`block` has several columns, `cluster_by` is none of them, and there are over nine clusters to ten"
    " blocks, as with a session id.",
)
ASSUMED_DIRECTION = _register(
    "assumed_direction",
    _ASSUMED,
    "better was not given, so higher values are taken to be better",
    short="the direction is assumed",
    when="`better` was left out, so higher counts as better. Give it.",
)
ASSUMED_INDEPENDENCE = _register(
    "assumed_independence",
    _ASSUMED,
    "the blocks are assumed independent, which cluster_by=False (--independent) would state: if users "
    "return, name them in cluster_by instead; an ordinary split, where each user stays in one variant, "
    "cannot be tested at all",
    short="independence is assumed",
    when="`block` has several columns, and `cluster_by` was left out. If users return, [name them "
    "there](clusters.md), and otherwise give `False`. It also arises unless `cluster_by=False` where "
    "the only block column is a time and cells hold several rows, which is how an [ordinary "
    "split](when-it-fits.md#days-do-not-make-a-split-matched) looks. A column is a time if it is "
    "`time_column`, holds dates or times, or is named `date`, `day`, `ds`, `dt`, `hour`, `week` or "
    "`month`.",
)
ASSUMED_RANDOM_GAPS = _register(
    "assumed_random_gaps",
    _ASSUMED,
    "the candidate alone lacks some blocks, which are assumed to be no harder than the rest "
    "(allow_uneven_missing accepts that)",
    short="the candidate has gaps",
    when="The candidate lacks over ten times as many blocks as the control (p < 0.05), but too few for "
    "`uneven_missing`. If it fails on the hardest blocks, the rest flatter it. Record its failures as "
    "bad values, or if the gaps are harmless, give the check `allow_uneven_missing=True`.",
)
ASSUMED_RANDOM_NULLS = _register(
    "assumed_random_nulls",
    _ASSUMED,
    "over 5% of the rows have no cluster, and are assumed to be like the rest (give them ids, or exclude "
    "them with where)",
    short="rows without a cluster are left out",
    when="Over 5% of the group's rows were ignored because their cluster is null. Give them an id, or "
    "exclude them with `where`.",
)
PAST_END = _register(
    "past_end",
    _ASSUMED,
    "the settings let in rows beyond the call's end, which until prevents",
    short="later data is included",
    when="An entry's `end` let in rows beyond the call's `end`. In a daily run or a backfill, give `until` "
    "instead.",
)

# Only `result.decisions` has this one, since it is about a candidate as a whole.
ENDED = _register(
    "ended",
    _NOTE,
    "it has ended without a win",
    when="Only in `result.decisions`: the decision is `continue`, but the experiment [has "
    "ended](verdicts.md#an-experiment-that-has-ended).",
)

# Doubts that are only ever warnings of a test.
DIRECTION_CONFLICT = _register(
    "direction_conflict",
    _NOTE,
    "the tests disagree on who is ahead",
    when="A significant pair points against its mean ranks, as can happen with Wilcoxon's test and the sign "
    "test.",
)
DISCONNECTED = _register(
    "disconnected",
    _NOTE,
    "some treatments never meet",
    when="No chain of incomplete blocks links some of the treatments to the others.",
)
EFFECTS_NOT_STORED = _register(
    "effects_not_stored",
    _NOTE,
    "the effects could not be stored",
    when="The effects could not be stored, but the pairs give the same verdicts.",
)
HEAVY_TIES = _register(
    "heavy_ties",
    _NOTE,
    "ties weaken this test",
    when='Ties cost the Skillings-Mack test much of its power. Use `test="prentice"`.',
)
MANY_DROPPED = _register(
    "many_dropped",
    _NOTE,
    "much of the data is unused",
    when="More than 20% of the blocks were dropped. `effects` still uses each block that holds its two "
    "treatments.",
)
MANY_TREATMENTS = _register(
    "many_treatments",
    _NOTE,
    "treatments and blocks may be swapped",
    when="There are 20 or more treatments, and over three for each block, so `block` and `treatment` may be "
    "swapped.",
)
NO_CONTROL = _register(
    "no_control",
    _NOTE,
    "the control is absent",
    when="The group lacks the control.",
)
NO_ROWS = _register(
    "no_rows",
    _NOTE,
    "there is no data",
    when="`settings` has an entry for this group, but no row belongs to it.",
)
NOT_MATCHED = _register(
    "not_matched",
    _NOTE,
    "the data is not matched",
    when="No block of the group has values for two treatments.",
)
SIMILAR_LABELS = _register(
    "similar_labels",
    _NOTE,
    "two treatments have nearly the same name",
    when="Two treatments differ only by case or padding.",
)
UNCONFIRMED_PAIR = _register(
    "unconfirmed_pair",
    _NOTE,
    "a difference in rank is not confirmed",
    when="The post-hoc test finds a pair significant, but the pair's own wins and losses do not bear that "
    "out.",
)

# As a warning, one of these holds for every pair of its test. Other warnings need not: a third treatment
# may be the one that goes missing.
ABOUT_EVERY_PAIR = (BAD_SETTINGS, MOVING_WINDOW, REPLACED_RESULT, EFFECTS_LOST)
# As warnings, these have no bearing on effects.
ABOUT_RANKS = (TOO_FEW_BLOCKS, DIRECTION_CONFLICT, HEAVY_TIES, UNCONFIRMED_PAIR)


def by_code(code: str) -> Doubt:
    """A code from a later release still reads tolerably."""
    return REGISTRY.get(code) or Doubt(code[:40], Weight.NOTE, code[:40].replace("_", " "))


def listed_in(codes: str | None) -> list[Doubt]:
    """The doubts of one cell of `doubt_codes`. Nobody can tell how grave an unknown one is."""
    return [REGISTRY.get(code, UNKNOWN_DOUBT) for code in codes.split(",")] if codes else []


def warnings_in(cell: str | None) -> list[Warned]:
    """The lines of one cell of `tests.warnings`."""
    found: list[Warned] = []
    for line in filter(None, (cell or "").split("\n")):
        code, colon, details = line.partition(": ")
        if found and not (colon and code.isidentifier()):  # a label held the line break
            found[-1] = found[-1].doubt.warning(f"{found[-1].details}\n{line}")
        else:
            found.append(by_code(code).warning(details))
    return found


def count_warnings(tests: pl.DataFrame, most: int = 20) -> list[tuple[Doubt, int]]:
    """Each doubt with the number of tests that warn of it, the commonest first."""
    starts = tests.get_column("warnings").drop_nulls().str.extract_all(r"(?m)^[a-z_]{1,40}: ")
    codes = starts.list.unique().explode(empty_as_null=False).str.strip_suffix(": ")
    counts = codes.value_counts().sort(["count", "warnings"], descending=[True, False]).head(most)
    return [(by_code(code), count) for code, count in counts.rows()]


def sentences(doubts: Iterable[Doubt]) -> str:
    return "; ".join(doubt.sentence for doubt in doubts)
