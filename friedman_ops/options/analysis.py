"""The statistical options: one frozen object that survives a round trip through JSON."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from difflib import get_close_matches
from typing import Any, Literal, Self, TypedDict, get_args

from friedman_ops.errors import OptionError, warn
from friedman_ops.options import checks, margins
from friedman_ops.options.columns import Columns, Names
from friedman_ops.options.margins import Margin, Margins
from friedman_ops.options.traits import TRAITS, Traits
from friedman_ops.options.traits import Test as Test

Better = Literal["higher", "lower"]
Incomplete = Literal["drop", "error"]
Aggregate = Literal["mean", "median", "sum", "min", "max"]
Method = Literal["auto", "asymptotic", "f", "exact", "monte_carlo"]
Trend = Literal["increasing", "decreasing"]
Posthoc = Literal["auto", "conover", "nemenyi", "dunn", "exact", "wilcoxon", "sign"]
Alternative = Literal["two-sided", "less", "greater"]
Adjust = Literal["holm", "bonferroni", "sidak", "hochberg", "finner", "bh", "by"]
AdjustPairs = Literal[Adjust, "shaffer"]

WHOLE_GROUP_OPTIONS = "Quade's test, aligned ranks, Wilcoxon's test, Monte Carlo and medians"
MOST_TREATMENTS_WITH_EFFECTS = 10  # in a group without a control, unless effects=True

# They change what is said about the sums, and never a sum.
_JUDGING = ("better", "margin", "primary")

_CHOICES: dict[str, tuple[object, ...]] = {
    "test": get_args(Test),
    "incomplete": get_args(Incomplete),
    "aggregate": (*get_args(Aggregate), None),
    "method": get_args(Method),
    "trend": (*get_args(Trend), None),
    "posthoc": (*get_args(Posthoc), None),
    "alternative": get_args(Alternative),
    "adjust": (*get_args(AdjustPairs), None),
    "adjust_groups": (*get_args(Adjust), None),
}


class GroupOptions(TypedDict, total=False):
    """The options that shape one row of `tests`: those that the expressions take."""

    treatments: Sequence[object] | None
    better: Better | Mapping[str, Better] | None
    test: Test
    incomplete: Incomplete
    aggregate: Aggregate | None
    tie_correction: bool
    tie_tolerance: float
    method: Method
    resamples: int
    seed: int
    alpha: float
    trend: Trend | None
    planned_blocks: int | None


class TableOptions(GroupOptions, total=False):
    """Every statistical option."""

    control: object
    posthoc: Posthoc | None
    alternative: Alternative
    adjust: AdjustPairs | None
    adjust_groups: Adjust | None
    family: Names | None
    medians: bool
    effects: bool | None
    margin: Margins
    primary: Names | None


@dataclass(frozen=True)
class Options:
    """Treatments and the control are held as text, the form that they have in the result tables."""

    treatments: tuple[str, ...] | None = None
    control: str | None = None
    better: Better | Mapping[str, Better] | None = None  # None is "higher", but a check warns of it
    test: Test = "friedman"
    incomplete: Incomplete = "drop"
    aggregate: Aggregate | None = None
    tie_correction: bool = True
    tie_tolerance: float = 0.0
    method: Method = "auto"
    resamples: int = 9999
    seed: int = 0
    alpha: float = 0.05
    trend: Trend | None = None
    posthoc: Posthoc | None = "auto"  # Conover's, where the pair's own record bears it out
    alternative: Alternative = "two-sided"
    adjust: AdjustPairs | None = "holm"
    adjust_groups: Adjust | None = None
    family: tuple[str, ...] = ()
    medians: bool = False
    planned_blocks: int | None = None
    effects: bool | None = None
    margin: Margins = None
    primary: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Validate keyword arguments, or the output of `to_json`."""
        checks.known_names(given, [field.name for field in fields(cls)])
        values = asdict(cls()) | dict(given)
        for name, choices in _CHOICES.items():
            checks.one_of(name, values[name], choices)
        for name in ("tie_correction", "medians"):
            checks.flag(name, values[name])
        if values["effects"] is not None:
            checks.flag("effects", values["effects"])
        planned, control = values["planned_blocks"], values["control"]
        values.update(
            treatments=_labels(values["treatments"]),
            control=None if control is None else label(control),
            better=_better(values["better"]),
            tie_tolerance=checks.number("tie_tolerance", values["tie_tolerance"]),
            resamples=checks.whole_number("resamples", values["resamples"], 1),
            seed=checks.whole_number("seed", values["seed"], 0),
            alpha=checks.probability("alpha", values["alpha"]),
            family=checks.column_names("family", values["family"]),
            margin=margins.checked(values["margin"]),
            primary=checks.column_names("primary", values["primary"]),
            planned_blocks=None if planned is None else checks.whole_number("planned_blocks", planned, 1),
        )
        options = cls(**values)
        for broken, message in options._rules():
            if broken:
                raise OptionError(message)
        return options

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """From `to_json` of any release. Nothing is refused: the options were checked before their use."""
        known = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in known.items()
        }
        return cls(**values)

    def shaping(self) -> dict[str, Any]:
        """`to_json` without the options that no sum depends on."""
        return {name: value for name, value in self.to_json().items() if name not in _JUDGING}

    def to_json(self) -> dict[str, Any]:
        return {
            name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()
        }

    def _rules(self) -> list[tuple[bool, str]]:
        test, method, posthoc = f"test={self.test!r}", f"method={self.method!r}", f"posthoc={self.posthoc!r}"
        traits = self.traits
        other_test = not traits.classical
        sequential = self.planned_blocks is not None
        return [
            (self.tie_tolerance < 0, f"tie_tolerance={self.tie_tolerance!r} must not be negative."),
            (
                self.control is not None
                and self.treatments is not None
                and self.control not in self.treatments,
                f"control={self.control!r} is not among treatments={list(self.treatments or ())!r}.",
            ),
            (
                self.alternative != "two-sided" and self.control is None,
                f"alternative={self.alternative!r} compares each treatment with a control: set control.",
            ),
            (
                self.alternative != "two-sided" and self.posthoc is None,
                f"alternative={self.alternative!r} applies to the pairs, and posthoc=None computes none.",
            ),
            (
                bool(self.family) and self.adjust_groups is None,
                "family says within what adjust_groups corrects: set adjust_groups too.",
            ),
            (
                other_test and self.method == "exact",
                f"{test} has no exact p-value. Use method='monte_carlo'.",
            ),
            (
                not traits.f_form and self.method == "f",
                f"{test} has no F form. Use method='asymptotic' or 'monte_carlo'.",
            ),
            (
                other_test and self.posthoc in ("nemenyi", "exact"),
                f"{posthoc} is defined on Friedman's ranks and does not suit {test}. "
                "Use 'conover', 'dunn', 'wilcoxon' or 'sign'.",
            ),
            (
                other_test and self.trend is not None,
                f"trend (Page's test) needs test='friedman', not {test}.",
            ),
            (
                self.uses_incomplete_blocks and self.incomplete == "error",
                f"{test} is for incomplete blocks, which incomplete='error' refuses. Drop one of the two.",
            ),
            (
                not traits.ranks_within_blocks and self.tie_tolerance > 0,
                f"tie_tolerance applies to ranks within a block, and {test} ranks across blocks.",
            ),
            (sequential and other_test, f"planned_blocks needs test='friedman', not {test}."),
            (
                sequential and self.method != "auto",
                f"planned_blocks decides on always-valid p-values, so {method} cannot apply.",
            ),
            (
                sequential and self.posthoc not in ("auto", "conover", None),
                f"planned_blocks has its own always-valid pairs, so {posthoc} cannot apply.",
            ),
            (
                traits.ranks_rows and self.aggregate is not None,
                f"{test} ranks every row of a cell, so it takes no aggregate. Drop one of the two.",
            ),
            (
                traits.ranks_rows and not self.tie_correction,
                f"{test} is defined given each block's ties, so tie_correction=False cannot apply.",
            ),
            (
                self.adjust == "shaffer" and self.control is not None,
                "adjust='shaffer' is for comparisons of all pairs. With a control, use adjust='holm'.",
            ),
            (
                bool(self.primary) and self.control is None,
                "primary decides whether a candidate should replace the control: set control.",
            ),
            (
                (bool(self.primary) or self.margin is not None) and not self.most_with_effects,
                "margin and primary are judged on the effects table, which is not computed with "
                + ("effects=False." if self.effects is False else "posthoc=None. Set effects=True."),
            ),
        ]

    def check_columns(self, columns: Columns, other_metrics: Iterable[str] = ()) -> None:
        """Refuse options that do not fit the columns. `other_metrics` are known not to be misspellings."""
        if unknown := [name for name in self.family if name not in (*columns.by, "metric")]:
            raise OptionError(f"family names {unknown[0]!r}, which is neither a by column nor 'metric'.")
        metrics = list(columns.metrics)
        if isinstance(self.better, Mapping) and not set(metrics) <= set(self.better):
            raise OptionError(
                f"better names {sorted(self.better)}, but the metrics are {metrics}. "
                "Give 'higher' or 'lower' for each metric."
            )
        if unknown := [name for name in self.primary if name not in metrics]:
            raise OptionError(f"primary names {unknown[0]!r}, which is not among the metrics {metrics}.")
        if isinstance(self.margin, Mapping):
            warn_of_misspelling("margin", self.margin, metrics, other_metrics)
        if self.control is None and any(m.relative for m in map(self.margin_for, metrics) if m):
            raise OptionError(f"margin={self.margin!r} is a share of the control's mean: set control.")
        if columns.wide and (unknown := [name for name in self.treatments or () if name not in columns.wide]):
            raise OptionError(
                f"treatments names {unknown[0]!r}, which is not in wide={list(columns.wide)!r}."
            )
        if columns.wide and self.aggregate and not columns.block:
            raise OptionError("aggregate joins the rows of one block: with wide, name the block column too.")

    def better_for(self, metric: str) -> Better:
        return self.better[metric] if isinstance(self.better, Mapping) else self.better or "higher"

    def margin_for(self, metric: str) -> Margin | None:
        return margins.for_metric(self.margin, metric)

    @property
    def traits(self) -> Traits:
        return TRAITS[self.test]

    @property
    def cell_aggregate(self) -> Aggregate | None:
        """How a cell's rows become one value. A test that ranks rows still needs that for the pairs."""
        return "mean" if self.traits.ranks_rows else self.aggregate

    @property
    def most_with_effects(self) -> int:
        """A group has effects if it has at most this many treatments."""
        if self.effects is False or (self.effects is None and self.posthoc is None):
            return 0
        return 2**31 if self.effects or self.control is not None else MOST_TREATMENTS_WITH_EFFECTS

    @property
    def uses_incomplete_blocks(self) -> bool:
        return self.traits.incomplete_blocks

    @property
    def uses_differences(self) -> bool:
        """Whether the test adds or subtracts values, rather than only comparing them."""
        return (
            self.traits.across_blocks
            or self.posthoc == "wilcoxon"
            or self.aggregate in ("mean", "median", "sum")
            or self.tie_tolerance > 0
        )

    @property
    def needs_whole_groups(self) -> bool:
        """Whether a statistic needs all rows of a group at once, so that work splits by group only."""
        return (
            self.traits.across_blocks
            or self.posthoc == "wilcoxon"
            or self.method == "monte_carlo"
            or self.medians
        )


def warn_of_misspelling(
    option: str, named: Collection[str], metrics: Sequence[str], other_metrics: Iterable[str] = ()
) -> None:
    """A mapping may name metrics that a run does not use, but one that nearly names a metric is suspect."""
    unnamed = {metric.lower(): metric for metric in metrics if metric not in named}
    for name in sorted(set(named) - {*metrics, *other_metrics}):
        if close := get_close_matches(name.lower(), unnamed, n=1, cutoff=0.75):
            warn(f"{option} names {name!r}, which is not a metric. Did you mean {unnamed[close[0]]!r}?")


def label(treatment: object) -> str:
    """A treatment as the result tables spell it."""
    return str(treatment).lower() if isinstance(treatment, bool) else str(treatment)


def _labels(treatments: object) -> tuple[str, ...] | None:
    if treatments is None:
        return None
    if isinstance(treatments, str | set) or not isinstance(treatments, Iterable):
        raise OptionError(f"treatments={treatments!r} must be a list, in the order to use.")
    labels = tuple(map(label, treatments))
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise OptionError(f"treatments={list(labels)!r} must list two or more treatments, each once.")
    return labels


def _better(better: object) -> object:
    if better is None:
        return None
    for direction in better.values() if isinstance(better, Mapping) else [better]:
        checks.one_of("better", direction, get_args(Better))
    return dict(better) if isinstance(better, Mapping) else better
