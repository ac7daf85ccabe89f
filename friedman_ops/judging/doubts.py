"""Every reason to doubt a result, and the only code that writes or reads one as text.

A doubt about the test of all treatments is a line of `tests.warnings`. A doubt about one pair is a code in
`effects.doubt_codes`, and its sentence is part of `effects.reason`. To add one, register it here and raise it
with `Doubt.warning` or in a `RowDoubts`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from friedman_ops.ranking import keys
from friedman_ops.runtime.kernels import Array
from friedman_ops.tables.frames import coded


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


def _register(code: str, weight: Weight, sentence: str, short: str = "") -> Doubt:
    REGISTRY[code] = Doubt(code, weight, sentence, short)
    return REGISTRY[code]


_NOTE, _ASSUMED, _BLOCKING = Weight.NOTE, Weight.ASSUMED, Weight.BLOCKING

# Doubts about a pair. Where `doubt_codes` could not be stored, they are found again by their sentences. So
# never reword one of these, and let none contain another.
NO_BLOCKS = _register("no_blocks", _BLOCKING, "no usable block holds both treatments")
TOO_FEW_BLOCKS = _register(
    "too_few_blocks",
    _BLOCKING,
    "there are too few blocks to show even a total defeat",
    short="there are too few blocks",
)
UNEVEN_MISSING = _register(
    "uneven_missing",
    _BLOCKING,
    "one treatment is missing more often than the other",
    short="values go missing unevenly",
)
UNEVEN_AGGREGATE = _register(
    "uneven_aggregate", _BLOCKING, "one treatment has more rows in a block, which biases this aggregate"
)
UNEVEN_COMPARISON = _register(
    "uneven_comparison", _BLOCKING, "only compare='mean' can judge cells with unequal numbers of rows"
)
NO_MEAN = _register("no_mean", _BLOCKING, "a value is infinite, so there is no mean to compare")
NO_GEOMEAN = _register(
    "no_geomean", _BLOCKING, "a value is zero, negative or infinite, so there is no geometric mean"
)
BAD_SETTINGS = _register("bad_settings", _BLOCKING, "the settings do not match the data")
MOVING_WINDOW = _register(
    "moving_window",
    _BLOCKING,
    "the start of the time window moves, which voids planned_blocks",
    short="the start of the data moved between runs",
)
REPLACED_RESULT = _register(
    "replaced_result",
    _BLOCKING,
    "this result replaced that of another task in the same run",
    short="this run replaced another result",
)
EFFECTS_LOST = _register(
    "effects_lost",
    _BLOCKING,
    "the warehouse lacks a part of this result",
    short="the stored effects are gone",
)
STALE = _register("stale", _BLOCKING, "the newest data is older than max_age")
FUTURE_DATA = _register(
    "future_data", _BLOCKING, "the newest data is dated in the future, so its age is unknown"
)
PAIRS_CANNOT_TELL = _register(
    "pairs_cannot_tell", _BLOCKING, "these two have no effects, and the pairs table cannot answer"
)
UNKNOWN_DOUBT = _register(
    "unknown_doubt", _BLOCKING, "a later release raised a doubt that this one does not know, so upgrade it"
)
UNEVEN_REPLICATES = _register(
    "uneven_replicates",
    _NOTE,
    "the counts are set aside, because one treatment has more rows in a block",
    short="some treatments have more rows in a block than others",
)
MORE_INFINITIES = _register("more_infinities", _NOTE, "it has more harmful infinite values")
FEWER_INFINITIES = _register("fewer_infinities", _NOTE, "it has fewer harmful infinite values")
MEAN_UNCONFIRMED = _register("mean_unconfirmed", _NOTE, "the mean does not confirm the counts")
HIDDEN_LOSS = _register(
    "hidden_loss",
    _NOTE,
    "differences within tie_tolerance add up to a loss, which counts against any margin",
    short="ties hide a loss",
)
OVERRULED = _register(
    "overruled",
    _NOTE,
    "the evidence that compare did not choose is against it",
    short="the mean and the wins disagree",
)
TOO_EARLY = _register("too_early", _NOTE, "the blocks do not yet span min_duration")
OLDER_SUMMARY = _register(
    "older_summary",
    _NOTE,
    "a summary of an earlier release left out blocks that lacked a third treatment",
    short="some blocks are unused",
)
FEW_CLUSTERS = _register(
    "few_clusters",
    _NOTE,
    "the blocks count for fewer than 30 clusters of equal size, so the error rates are rough",
    short="there are few clusters",
)
CLUSTERED_BY_TIME = _register(
    "clustered_by_time",
    _NOTE,
    "clusters of time allow for a shock that hits everyone at once, but not for users who return: if any do, "
    "cluster by the user alone",
    short="returning users are not allowed for",
)
BARELY_CLUSTERED = _register(
    "barely_clustered",
    _NOTE,
    "nearly every block is a cluster of its own, so check that cluster_by names the user and not the visit",
    short="the clusters change little",
)
ASSUMED_DIRECTION = _register(
    "assumed_direction",
    _ASSUMED,
    "better was not given, so higher values are taken to be better",
    short="the direction is assumed",
)
ASSUMED_INDEPENDENCE = _register(
    "assumed_independence",
    _ASSUMED,
    "the blocks are assumed independent, which cluster_by=False (--independent) would state: if users "
    "return, name them in cluster_by instead; an ordinary split, where each user stays in one variant, "
    "cannot be tested at all",
    short="independence is assumed",
)
ASSUMED_RANDOM_GAPS = _register(
    "assumed_random_gaps",
    _ASSUMED,
    "the candidate alone lacks some blocks, which are assumed to be no harder than the rest "
    "(allow_uneven_missing accepts that)",
    short="the candidate has gaps",
)
ASSUMED_RANDOM_NULLS = _register(
    "assumed_random_nulls",
    _ASSUMED,
    "over 5% of the rows have no cluster, and are assumed to be like the rest (give them ids, or exclude "
    "them with where)",
    short="rows without a cluster are left out",
)
PAST_END = _register(
    "past_end",
    _ASSUMED,
    "the settings let in rows beyond the call's end, which until prevents",
    short="later data is included",
)

# Only `result.decisions` has this one, since it is about a candidate as a whole.
ENDED = _register("ended", _NOTE, "it has ended without a win")

# Doubts that are only ever warnings of a test.
DIRECTION_CONFLICT = _register("direction_conflict", _NOTE, "the tests disagree on who is ahead")
DISCONNECTED = _register("disconnected", _NOTE, "some treatments never meet")
EFFECTS_NOT_STORED = _register("effects_not_stored", _NOTE, "the effects could not be stored")
HEAVY_TIES = _register("heavy_ties", _NOTE, "ties weaken this test")
MANY_DROPPED = _register("many_dropped", _NOTE, "much of the data is unused")
MANY_TREATMENTS = _register("many_treatments", _NOTE, "treatments and blocks may be swapped")
NO_CONTROL = _register("no_control", _NOTE, "the control is absent")
NO_ROWS = _register("no_rows", _NOTE, "there is no data")
NOT_MATCHED = _register("not_matched", _NOTE, "the data is not matched")
SIMILAR_LABELS = _register("similar_labels", _NOTE, "two treatments have nearly the same name")
UNCONFIRMED_PAIR = _register("unconfirmed_pair", _NOTE, "a difference in rank is not confirmed")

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


@dataclass(frozen=True)
class RowDoubts:
    """The doubts of some rows of `effects`: for each doubt, a mask of the rows that have it."""

    size: int
    masks: Mapping[Doubt, Array] = field(default_factory=dict)

    @classmethod
    def of_codes(cls, codes: pl.Series) -> Self:
        return cls._decoded(codes, listed_in)

    @classmethod
    def of_reasons(cls, reasons: pl.Series) -> Self:
        """Only for rows that were stored without `doubt_codes`."""
        known = REGISTRY.values()
        return cls._decoded(
            reasons, lambda text: [doubt for doubt in known if doubt.sentence in (text or "")]
        )

    @classmethod
    def _decoded(cls, column: pl.Series, read: Callable[[str | None], list[Doubt]]) -> Self:
        text, texts = keys.encode(column)  # there are few distinct ones
        found = [read(one) for one in texts]
        every = {doubt for doubts in found for doubt in doubts}
        return cls(len(column), {doubt: np.array([doubt in own for own in found])[text] for doubt in every})

    def __getitem__(self, doubt: Doubt) -> Array:
        return self.masks[doubt] if doubt in self.masks else np.zeros(self.size, bool)

    def any(self, weight: Weight, *, besides: Collection[Doubt] = ()) -> Array:
        """Which rows have a doubt of this weight."""
        found = np.zeros(self.size, bool)
        for doubt, rows in self.masks.items():
            if doubt.weight is weight and doubt not in besides:
                found |= rows
        return found

    def replacing(self, masks: Mapping[Doubt, Array | bool]) -> "RowDoubts":
        full = {doubt: np.broadcast_to(rows, self.size) for doubt, rows in masks.items()}
        return RowDoubts(self.size, {**self.masks, **full})

    def adding(self, masks: Mapping[Doubt, Array | bool]) -> "RowDoubts":
        return self.replacing({doubt: self[doubt] | rows for doubt, rows in masks.items()})

    @cached_property
    def combinations(self) -> tuple[Array, list[list[Doubt]]]:
        """The distinct sets of doubts, and each row's place among them. Text is then made once for each."""
        raised = [doubt for doubt in REGISTRY.values() if doubt in self.masks and self.masks[doubt].any()]
        bits = np.zeros(self.size, np.int64)
        for place, doubt in enumerate(raised):
            bits[self.masks[doubt]] |= 1 << place
        combination, distinct = keys.encode(pl.Series(bits))
        sets = [[doubt for place, doubt in enumerate(raised) if own >> place & 1] for own in distinct]
        return combination, sets

    def codes(self) -> pl.Series:
        """The column `doubt_codes`, which is null where there are none."""
        combination, sets = self.combinations
        texts = [",".join(doubt.code for doubt in own) or None for own in sets]
        return coded(pl.Series(texts, dtype=pl.String), combination)


def sentences(doubts: Iterable[Doubt]) -> str:
    return "; ".join(doubt.sentence for doubt in doubts)
