"""Every option of `evaluate`, once.

The checks, `help()`, the flags of `friedman-ops run` and the operators' templates read this table as they
run. Editors and the manual cannot, so `make generate` copies it into the signatures and the pages.
An option that describes the data or the analysis is also a field of `Columns`, `Options` or `Reading`.
"""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from friedman_ops.options import checks, kinds
from friedman_ops.options.kinds import Kind

MOST_TREATMENTS_WITH_EFFECTS = 10  # in a group without a control, unless effects=True
AS_OF = "as_of"  # as `until`, where a front end knows the time that the result stands for


@dataclass(frozen=True)
class Option:
    name: str
    kind: Kind
    meaning: str  # shown everywhere, so it must hold on the command line too
    more: str = ""  # details and Python's forms, for `help()` and the manual
    _: KW_ONLY
    default: Any = None
    see: str = ""  # a link, for the manual
    in_settings: bool = False  # a settings entry may give its own
    in_expressions: bool = False  # `friedman` and `friedman_wide` take it
    # False for a field of `Options` that only changes how the sums are judged, so cached sums stay valid.
    shapes_sums: bool = True
    # A template that prints "None" leaves it out. Never where that would widen the data unnoticed.
    none_from_template: bool = False
    # False for a name that DAGs may already have in `default_args`, with another meaning.
    from_default_args: bool = True

    def checked(self, value: object) -> Any:
        return None if value is None and self.default is None else self.kind.check(self.name, value)

    def explanation(self) -> str:
        """All that there is to say, as Markdown."""
        sentences = [self.meaning]
        if self.kind.choices:
            *others, last = ("`None`" if word is None else f'`"{word}"`' for word in self.kind.choices)
            sentences.append(f"It takes {', '.join(others)} or {last}.")
        if self.more:
            sentences.append(self.more)
        if self.kind is kinds.SETTINGS:
            sentences.append(
                f"An entry may give {', '.join(f'`{name}`' for name in IN_SETTINGS)} and `metrics`."
            )
        return " ".join(sentences)


_COLUMNS = (
    Option("value", kinds.COLUMNS, "The column or columns that were measured. Each is a metric."),
    Option("treatment", kinds.COLUMN, "The column that says what is compared, such as the variant."),
    Option(
        "block", kinds.COLUMNS, "The column or columns that say what saw every treatment, such as the user."
    ),
    Option(
        "by",
        kinds.COLUMNS,
        "The column or columns that separate one test from the next, such as the experiment.",
    ),
    Option(
        "wide",
        kinds.WIDE,
        "For data with one row per block, in place of `value` and `treatment`: each treatment's column.",
        'Give names, a Polars selector, a `"^pattern$"`, or `True` for all numeric columns without another '
        "role.",
    ),
)

_DECIDING = (
    Option(
        "treatments",
        kinds.LABELS,
        "The treatments to compare, in order. By default, all that a group has, sorted.",
        "If you name them, every group must have them all, and other rows are ignored and counted.",
        in_settings=True,
        in_expressions=True,
    ),
    Option(
        "control",
        kinds.LABEL,
        "The treatment that each other one is compared with. By default all pairs are compared.",
        in_settings=True,
    ),
    Option(
        "better",
        kinds.by_metric(kinds.choice("Better"), "hints.Directions"),
        'Whether `"higher"` or `"lower"` values are good. If you leave it out, higher counts as better.',
        "`Result.check` then warns you. A mapping needs an entry for each metric. Ranks always ascend.",
        in_expressions=True,
        shapes_sums=False,
    ),
    Option(
        "margin",
        kinds.MARGINS,
        "The largest loss that you tolerate: a number in the metric's units, or a share of the control's "
        'mean such as `"2%"`.',
        "A mapping gives it by metric.",
        in_settings=True,
        shapes_sums=False,
        none_from_template=True,
    ),
    Option(
        "primary",
        kinds.METRICS,
        "The metric or metrics that must improve for a candidate to ship. It needs `control`.",
        "The others are guardrails, which must only not get worse. It fills `decision` in the effects table.",
        default=(),
        in_settings=True,
        shapes_sums=False,
        none_from_template=True,
    ),
    Option(
        "compare",
        kinds.by_metric(kinds.choice("Compare"), "hints.Comparisons"),
        'What it means to be better: a better `"mean"`, a better geometric mean (`"geomean"`), or more '
        '`"wins"` than losses. By default both the mean and the wins count.',
        "A mapping gives it by metric.",
        see="[Verdicts](verdicts.md#say-what-better-means)",
        in_settings=True,
        from_default_args=False,
    ),
    Option(
        "min_duration",
        kinds.DURATION,
        'Do not ship until the blocks span this long, such as `"14d"`. It needs `time_column`.',
        "A timedelta works too.",
        see="[Verdicts](verdicts.md#wait-out-a-novelty-effect)",
        in_settings=True,
        from_default_args=False,
    ),
    Option(
        "cluster_by",
        kinds.CLUSTERS,
        "The column or columns that tie blocks together, such as the user who returns on several days. Tests "
        "and intervals then allow for that.",
        "Give `False` to state that the blocks are independent, which changes no number. Either removes the "
        "doubt `assumed_independence`.",
        see="[Clusters](clusters.md)",
        in_expressions=True,
        from_default_args=False,
    ),
    Option(
        "effects",
        kinds.SWITCH,
        "Whether to compute the effects table. By default it is computed when there is a post-hoc test and "
        f"either a control or at most {MOST_TREATMENTS_WITH_EFFECTS} treatments.",
        none_from_template=True,
    ),
    Option(
        "planned_blocks",
        kinds.count(1),
        "The number of blocks that you plan to collect. It switches to always-valid p-values and intervals, "
        "which stay right however often you look.",
        see="[Daily looks](daily-looks.md)",
        in_settings=True,
        in_expressions=True,
        none_from_template=True,
    ),
    Option(
        "settings",
        kinds.SETTINGS,
        "Options that differ between groups, such as the control, from a YAML, JSON or CSV file.",
        "A list of mappings or a frame works too. Each entry names its group by values of the `by` columns. "
        "Groups without an entry are ignored.",
        see="[Many experiments](experiments.md)",
    ),
    Option(
        "slices",
        kinds.COLUMNS,
        "Columns, such as the country, each of whose values is also tested on its own within each group.",
        "The tables gain the keys `slice` and `slice_value`, which are null for the whole group.",
        none_from_template=True,
    ),
)

# The expressions give one row of `tests`, so they take all that shapes it.
_OfTheTest = partial(Option, in_expressions=True)

_TESTING = (
    _OfTheTest(
        "test",
        kinds.choice("Test"),
        "The test of all treatments.",
        "The tests of Skillings and Mack, Durbin and Prentice also use incomplete blocks, and Prentice's "
        "takes several rows in a cell.",
        default="friedman",
    ),
    _OfTheTest(
        "incomplete",
        kinds.choice("Incomplete"),
        "Whether a block that lacks a treatment is dropped and counted, or is an error.",
        "Null and NaN are missing values, but infinities are ranked.",
        default="drop",
    ),
    _OfTheTest(
        "aggregate",
        kinds.choice("Aggregate", or_none=True),
        "How to join several rows of one block and treatment, leaving out missing values.",
        "Without it, such rows are an error, except in Prentice's test.",
        none_from_template=True,
    ),
    _OfTheTest(
        "tie_correction",
        kinds.SWITCH,
        "Whether to correct the statistic for ties.",
        "`False` gives NAG's statistic.",
        default=True,
    ),
    _OfTheTest(
        "tie_tolerance",
        kinds.NUMBER,
        "Neighbouring values in a block that are at most this far apart are tied, as with IMSL's fuzz.",
        default=0.0,
    ),
    _OfTheTest("method", kinds.choice("Method"), "How to get the p-value.", default="auto"),
    _OfTheTest(
        "resamples", kinds.count(1), "The number of resamples for Monte Carlo p-values.", default=9999
    ),
    _OfTheTest("seed", kinds.count(0), "The seed for Monte Carlo p-values.", default=0),
    _OfTheTest(
        "alpha", kinds.PROBABILITY, "A result is significant if its p-value is at most this.", default=0.05
    ),
    _OfTheTest(
        "trend",
        kinds.choice("Trend", or_none=True),
        "Adds Page's test of a trend along the order of the treatments.",
        none_from_template=True,
    ),
)

_PAIRS = (
    Option(
        "posthoc",
        kinds.choice("Posthoc", or_none=True),
        "The test of each pair.",
        '`None` computes no pairs. `"auto"` is Conover\'s test, but it calls a pair significant only if the '
        "pair's own wins and losses agree.",
        default="auto",
        none_from_template=True,
    ),
    Option(
        "alternative",
        kinds.choice("Alternative"),
        "Whether to test only that a treatment's values lie below, or above, those of the control.",
        "A one-sided test needs `control`, and affects only `pairs`.",
        default="two-sided",
    ),
    Option(
        "adjust",
        kinds.choice("AdjustPairs", or_none=True),
        "The correction for the number of pairs in a group.",
        "Shaffer's is for all pairs of up to 500 treatments.",
        default="holm",
        none_from_template=True,
    ),
    Option(
        "adjust_groups",
        kinds.choice("Adjust", or_none=True),
        "A correction over all groups and metrics that could be tested.",
        none_from_template=True,
    ),
    Option(
        "family",
        kinds.COLUMNS,
        'Apply `adjust_groups` separately within each value of these `by` columns, or of `"metric"`.',
        default=(),
    ),
    Option("medians", kinds.SWITCH, "Whether to compute each treatment's median.", default=False),
)

_READING = (
    Option(
        "where",
        kinds.CONDITION,
        "Keeps only the rows that meet this SQL condition.",
        "A Polars expression works too.",
    ),
    Option(
        "time_column",
        kinds.text("COLUMN"),
        "The column or partition key that `start`, `end` and `until` bound. It also dates the newest data.",
        "Its latest value in a block that can be used becomes `result.info.newest_data`.",
    ),
    Option(
        "start",
        kinds.TIME,
        "The first time to include, in ISO 8601.",
        "A date or a datetime works too.",
        in_settings=True,
    ),
    Option("end", kinds.TIME, "The first time to leave out.", in_settings=True),
    Option(
        "until",
        kinds.TIME,
        "A ceiling: no row from this time on is used, whatever `end` or an entry of `settings` says.",
        'Use it in daily runs and backfills. In an operator, `"as_of"` is the start of the day of `as_of`.',
        from_default_args=False,
    ),
    Option(
        "hive_schema",
        kinds.mapping("KEY=TYPE"),
        "The types of partition keys. A key whose type is `None` is ignored.",
        'For example, `{"day": pl.Date}`.',
    ),
    Option("storage_options", kinds.mapping("KEY=VALUE"), "Credentials and other options for object stores."),
    Option(
        "sql",
        kinds.text("QUERY"),
        "A query whose result is the data. The source is then the URI of a database.",
        "A connection works too.",
    ),
    Option(
        "parameters", kinds.PARAMETERS, "A mapping or list of values to bind to the placeholders of `sql`."
    ),
    Option(
        "encoding", kinds.text("CODEC", checks.encoding), 'The encoding of text files, such as `"cp1252"`.'
    ),
    Option(
        "separator",
        kinds.text("CHARACTER", checks.separator),
        'The character between the fields of text files, or `"tab"`.',
    ),
    Option(
        "decimal",
        kinds.text(".|,", partial(checks.one_of, choices=(".", ","))),
        "The decimal mark of text files: a point or a comma.",
    ),
    Option("sheet", kinds.text("NAME"), "The name of the sheet to read from a workbook."),
    Option(
        "date_format",
        kinds.text("PATTERN", checks.date_format),
        'How text files spell their dates, as a strftime pattern such as `"%d/%m/%Y"`.',
        none_from_template=True,
    ),
    Option(
        "input_format",
        kinds.choice("InputFormat"),
        "The files' format, where neither their names nor their contents tell it.",
        none_from_template=True,
    ),
    Option(
        "column_names", kinds.HEADER, "Names for the columns of a text file or sheet without a header row."
    ),
    Option(
        "skip_rows_after_header",
        kinds.ROWS,
        "The number of rows to skip below the header, such as a survey's questions.",
        default=0,
    ),
    Option(
        "levels",
        kinds.LEVELS,
        "Answers that are given as words, lowest first.",
        "A mapping gives them by column.",
    ),
)

_RESOURCES = (
    Option(
        "cache",
        kinds.FOLDER,
        "A folder or object-store URL in which to keep sums, so that later runs read only the partitions "
        "that are new or changed.",
        see="[Large data](scale.md)",
    ),
    Option(
        "memory_limit",
        kinds.SIZE,
        'Bytes, or a size such as `"2GiB"`. By default, three quarters of the machine\'s memory.',
        see="[Large data](scale.md)",
        none_from_template=True,
    ),
)

# The headings are those of the manual and of `--help`.
SECTIONS = {
    "Columns": _COLUMNS,
    "What to compare and decide": _DECIDING,
    "The test of all treatments": _TESTING,
    "Pairs and corrections": _PAIRS,
    "Reading": _READING,
    "Resources": _RESOURCES,
}
OPTIONS = {option.name: option for section in SECTIONS.values() for option in section}
DEFAULTS = {name: option.default for name, option in OPTIONS.items()}
IN_SETTINGS = tuple(name for name, option in OPTIONS.items() if option.in_settings)
IN_EXPRESSIONS = tuple(name for name, option in OPTIONS.items() if option.in_expressions)


def checked(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The given options, each checked on its own. Only those that are `known` may be given."""
    checks.known_names(given, known)
    return {name: OPTIONS[name].checked(value) for name, value in given.items()}
