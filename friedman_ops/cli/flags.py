"""The commands and their flags. Each flag has the name of the Python argument, with dashes."""

import argparse
from typing import Any, get_args

from friedman_ops import __version__
from friedman_ops.cli.parsing import Choices, Entries, Parser, json_value, or_none, size
from friedman_ops.options import Options, analysis, reading

_COLUMNS: dict[str, Any] = {"action": "append", "metavar": "COLUMN"}
_TABLES = ["tests", "treatments", "pairs", "effects"]
_WAREHOUSES = (
    "duckdb:///FILE, postgresql://..., snowflake://..., bigquery://PROJECT/DATASET, "
    "delta+PATH or parquet+PATH"
)


def build_parser() -> Parser:
    parser = Parser(prog="friedman-ops", description="Grouped Friedman tests on matched data.")
    parser.add_argument("--version", action="version", version=f"friedman-ops {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("run", "Test each group of a source; print or store the result.", _run),
        ("check", "Judge a candidate on a stored result, and answer in the exit code.", _check),
        ("report", "Write a stored result, with its history, as one HTML file.", _report),
        ("runs", "List the results that a warehouse holds.", _runs),
        ("history", "Print one table of an evaluation over time.", _history),
        ("delete", "Delete stored results. Without --yes, only show which would go.", _delete),
        ("plan", "Say how many blocks are needed to detect an effect.", _plan),
        ("demo", "Evaluate synthetic experiments into DuckDB and write a report.", _demo),
        ("compile", "Compile the numerical code now, as when building an image.", lambda parser: None),
    ):
        add_flags(commands.add_parser(name, help=summary, description=summary))
    return parser


def _run(parser: Parser) -> None:
    parser.usage = (
        "%(prog)s SOURCE... --value COLUMN --treatment COLUMN --block COLUMN [--by COLUMN] [options]\n"
        "       %(prog)s SOURCE... --wide COLUMN --wide COLUMN... [--by COLUMN] [options]\n"
        "       %(prog)s FILE... --treatment-from-file --value COLUMN --block COLUMN [options]"
    )
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="files, folders, globs or URLs; with --sql, a database URI",
    )
    _columns(parser.add_argument_group("columns (repeat a flag to name several)").add_argument)
    _decisions(parser.add_argument_group("decisions").add_argument)
    _statistics(parser.add_argument_group("statistics").add_argument)
    _reading(parser.add_argument_group("reading").add_argument)
    add = parser.add_argument_group("output").add_argument
    _format(add, "markdown", "latex")
    add("--table", choices=_TABLES, help="which table to print (default: tests)")
    add("--report", metavar="PATH", help="also write the HTML report")
    add = parser.add_argument_group("storing").add_argument
    add("--to", metavar="URI", help=_WAREHOUSES)
    add("--evaluation", metavar="NAME", help="the name to store the result under")
    add("--as-of", metavar="TIME", help="ISO date or time; replaces a result with the same name and time")
    _warehouse(add)


def _columns(add: Any) -> None:
    add("--value", **_COLUMNS, help="what was measured; each is a metric")
    add("--treatment", metavar="COLUMN", help="what is compared, such as the variant")
    add("--block", **_COLUMNS, help="what saw every treatment, such as the user")
    add("--by", **_COLUMNS, help="test each group on its own")
    add("--wide", **_COLUMNS, help="for one row per block: each treatment's column")
    add("--wide-all", action="store_true", help="the same, with every numeric column that has no other role")
    add("--treatment-from-file", action="store_true", help="each file is one treatment, named after the file")
    add("--slices", **_COLUMNS, help="also test each value of this column on its own")


def _decisions(add: Any) -> None:
    add("--control", metavar="LABEL", help="compare each treatment with this one only")
    add(
        "--better",
        action="append",
        metavar="[METRIC=]higher|lower",
        help="which values are good; repeat by metric (default: higher)",
    )
    add(
        "--primary",
        action="append",
        metavar="METRIC",
        help="what must improve for a candidate to ship; repeat",
    )
    _margin(add)
    add(
        "--effects",
        action=argparse.BooleanOptionalAction,
        help="compute the effects table (default: with a control, or up to "
        f"{analysis.MOST_TREATMENTS_WITH_EFFECTS} treatments)",
    )
    add(
        "--settings",
        metavar="PATH",
        help="a YAML, JSON or CSV file with each experiment's own control, metrics, window and margins",
    )


def _margin(add: Any) -> None:
    add(
        "--margin",
        action="append",
        metavar="[METRIC=]LOSS",
        help="the largest loss to tolerate, in the metric's units or such as 2%%; repeat by metric",
    )


def _format(add: Any, *more: str) -> None:
    add(
        "--format",
        choices=["text", "csv", "json", *more],
        help="csv and json leave nothing out (default: text)",
    )


def _statistics(add: Any) -> None:
    def option(flag: str, meaning: str, **settings: Any) -> None:
        default = getattr(Options, flag.removeprefix("--").replace("-", "_"))
        add(flag, help=f"{meaning} (default: {default})" if default else meaning, **settings)

    def choice(flag: str, literal: Any, meaning: str, *, optional: bool = False) -> None:
        words = [*get_args(literal), *["none"] * optional]
        option(flag, meaning, metavar="|".join(words), type=or_none if optional else str)

    option("--treatments", "compare only these, in this order; repeat", action="append", metavar="LABEL")
    choice("--test", analysis.Test, "the test of all treatments")
    choice("--incomplete", analysis.Incomplete, "what to do with blocks that lack a treatment")
    choice("--aggregate", analysis.Aggregate, "join several rows of one cell", optional=True)
    add("--tie-correction", action=argparse.BooleanOptionalAction, help="correct for ties (default: on)")
    option("--tie-tolerance", "values this close are tied", type=float, metavar="NUMBER")
    choice("--method", analysis.Method, "how to get the p-value")
    option("--resamples", "for monte_carlo", type=int, metavar="N")
    option("--seed", "for monte_carlo", type=int, metavar="N")
    option("--alpha", "significant means p <= alpha", type=float, metavar="NUMBER")
    choice("--trend", analysis.Trend, "add Page's test along the treatment order", optional=True)
    choice("--posthoc", analysis.Posthoc, "the test of pairs", optional=True)
    choice("--alternative", analysis.Alternative, "a treatment's values against the control's")
    choice("--adjust", analysis.AdjustPairs, "correct over a group's pairs", optional=True)
    choice("--adjust-groups", analysis.Adjust, "correct over the groups and metrics", optional=True)
    option("--family", "correct within each value of this by column, or 'metric'; repeat", **_COLUMNS)
    option("--medians", "compute each treatment's median", action="store_true")
    option("--planned-blocks", "decide on always-valid p-values; see the plan command", type=int, metavar="N")


def _reading(add: Any) -> None:
    add("--where", metavar="SQL", help="keep the rows that meet this condition")
    add(
        "--time-column",
        metavar="COLUMN",
        help="what --start and --end apply to; it also dates the newest data",
    )
    add("--start", metavar="TIME", help="ISO date or time, included")
    add("--end", metavar="TIME", help="ISO date or time, excluded")
    add("--hive-schema", action=Entries, metavar="KEY=TYPE", help="a partition key's type, or none; repeat")
    add("--sql", metavar="QUERY", help="read the result of this query on SOURCE")
    add("--parameters", type=json_value, metavar="JSON", help="an object or list to bind to the query")
    add("--encoding", metavar="CODEC", help="of text files")
    add("--separator", metavar="CHARACTER", help="of text files; or 'tab'")
    add("--decimal", metavar=".|,", help="the decimal mark of text files")
    add("--sheet", metavar="NAME", help="of a workbook")
    add(
        "--input-format",
        metavar="|".join(get_args(reading.InputFormat)),
        help="for files whose names and contents do not tell it",
    )
    add("--date-format", metavar="PATTERN", help="how text files spell dates, such as %%d/%%m/%%Y")
    add("--column-names", action="append", metavar="NAME", help="for a file without a header row; repeat")
    add("--skip-rows-after-header", type=int, metavar="N", help="such as a survey's row of questions")
    add("--levels", action="append", metavar="WORD", help="answers given as words, lowest first; repeat")
    add("--cache", metavar="PATH", help="keep summaries here, and read only new or changed partitions")
    add("--memory-limit", type=size, metavar="SIZE", help="such as 2GiB (default: from the machine)")


def _warehouse(add: Any) -> None:
    add("--table-prefix", metavar="TEXT", help="of the tables' names (default: friedman_)")
    add("--schema", metavar="NAME", help="the schema, dataset or subfolder of the tables")
    add("--storage-options", action=Entries, metavar="KEY=VALUE", help="for every object-store URL; repeat")


def _stored(parser: Parser, **evaluation: Any) -> Any:
    """The flags of every command on stored results. It returns the function that adds more."""
    parser.add_argument("uri", metavar="URI", help=_WAREHOUSES)
    evaluation.setdefault("help", "needed when the warehouse holds several")
    parser.add_argument("--evaluation", metavar="NAME", **evaluation)
    _warehouse(parser.add_argument_group("warehouse").add_argument)
    return parser.add_argument


def _check(parser: Parser) -> None:
    parser.epilog = "Exit codes: 0 pass, 1 fail, 3 inconclusive, 2 error."
    add = _stored(parser)
    add("--candidate", required=True, metavar="LABEL", help="the treatment to judge")
    add("--control", metavar="LABEL", help="what to judge it against (default: the result's control)")
    add(
        "--require",
        action="append",
        metavar="[METRIC=]not_worse|better",
        help="what the candidate must show; repeat by metric (default: not_worse)",
    )
    _margin(add)
    add("--groups", action=Choices, metavar="COLUMN=VALUE", help="judge only these groups; repeat")
    add("--metrics", action="append", metavar="METRIC", help="judge only these metrics; repeat")
    add(
        "--allow-uneven-missing",
        action="store_true",
        help="judge even if one of the two is missing more often",
    )
    add("--as-of", metavar="TIME|latest", help="ISO date or time of the result; latest needs --max-age")
    add(
        "--max-age",
        metavar="AGE",
        help="do not pass if the newest data is older than this, such as 36h or 2d",
    )
    _format(add, "markdown")


def _runs(parser: Parser) -> None:
    _format(_stored(parser, help="list only this one"))


def _history(parser: Parser) -> None:
    add = _stored(parser)
    add("--table", choices=_TABLES, help="which table to print (default: tests)")
    add("--last", type=int, metavar="N", help="only the newest N results")
    add("--until", metavar="TIME", help="only results up to this ISO date or time")
    _format(add)


def _delete(parser: Parser) -> None:
    add = _stored(parser, required=True, help="the name that the results are stored under")
    which = parser.add_mutually_exclusive_group(required=True).add_argument
    which("--as-of", metavar="TIME", help="the one result with this ISO date or time")
    which("--before", metavar="TIME", help="every result before this ISO date or time")
    add("--yes", action="store_true", help="really delete; it cannot be undone")


def _report(parser: Parser) -> None:
    add = _stored(parser)
    add("--out", required=True, metavar="PATH", help="the HTML file: a path or an object-store URL")
    add("--as-of", metavar="TIME", help="ISO date or time of the result (default: the latest)")
    add("--title", metavar="TEXT", help="the heading (default: the evaluation's name)")


def _plan(parser: Parser) -> None:
    add = parser.add_argument
    add("--k", type=int, required=True, metavar="N", help="treatments, the control included")
    add(
        "--win-rate",
        type=float,
        required=True,
        metavar="SHARE",
        help="share of blocks in which one treatment beats each other, such as 0.55; a tie counts half",
    )
    add(
        "--tie-rate",
        type=float,
        metavar="SHARE",
        help="share of blocks in which two treatments tie (default: 0)",
    )
    add("--power", type=float, metavar="SHARE", help="the chance of detecting it (default: 0.8)")
    add("--alpha", type=float, metavar="NUMBER", help=f"the significance level (default: {Options.alpha})")
    add("--sequential", action="store_true", help="plan for always-valid p-values, safe to look at daily")


def _demo(parser: Parser) -> None:
    parser.add_argument("--dir", dest="folder", metavar="DIR", help="where to write (default: demo)")
