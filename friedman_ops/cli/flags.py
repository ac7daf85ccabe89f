"""The commands and their flags. Each flag has the name of the Python argument, with dashes."""

from typing import Any

from friedman_ops import __version__
from friedman_ops.cli.option_flags import add_flag
from friedman_ops.cli.parsing import Choices, Parser
from friedman_ops.options.table import DEFAULTS, OPTIONS, SECTIONS

_TABLES = ["tests", "treatments", "pairs", "effects", "decisions"]
_WAREHOUSES = (
    "duckdb:///FILE, postgresql://..., snowflake://..., bigquery://PROJECT/DATASET, "
    "delta+PATH or parquet+PATH"
)

_EXIT_CODES = "Exit codes: 0 pass, 1 fail, 3 inconclusive, 2 error."


def build_parser() -> Parser:
    parser = Parser(prog="friedman-ops", description="Grouped Friedman tests on matched data.")
    parser.add_argument("--version", action="version", version=f"friedman-ops {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("run", "Test each group of a source; print, store or check the result.", _run),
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
        "       %(prog)s NAME=PATH NAME=PATH... --value COLUMN --block COLUMN [options]\n"
        "       %(prog)s FILE... --treatment-from-file --value COLUMN --block COLUMN [options]"
    )
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="files, folders, globs or URLs, or NAME=PATH for each treatment; with --sql, a database URI",
    )
    groups = {heading: parser.add_argument_group(heading.lower()) for heading in SECTIONS}
    for heading, options in SECTIONS.items():
        for option in options:
            add_flag(groups[heading], option)
    add = groups["Columns"].add_argument
    add(
        "--wide-all",
        action="store_true",
        help="Like --wide, with every numeric column that has no other role.",
    )
    add(
        "--treatment-from-file", action="store_true", help="Each file is one treatment, named after the file."
    )
    add = parser.add_argument_group("output").add_argument
    _format(add, "markdown", "latex")
    add("--table", choices=_TABLES, help="which table to print (default: tests)")
    add("--caption", metavar="TEXT", help="with --format latex: your own caption, as plain text")
    add("--label", metavar="NAME", help="with --format latex: the name to refer to the table by")
    add("--report", metavar="PATH", help="also write the HTML report")
    add = parser.add_argument_group("storing").add_argument
    add("--to", metavar="URI", help=_WAREHOUSES)
    add("--evaluation", metavar="NAME", help="the name to store the result under")
    add(
        "--as-of",
        metavar="TIME",
        help="ISO date or time; replaces a result with the same name and time. "
        "--until as_of is the start of its day",
    )
    _warehouse(add)
    add = parser.add_argument_group(
        "checking", f"With --check, as in the check command. {_EXIT_CODES}"
    ).add_argument
    add("--check", metavar="LABEL", help="judge this treatment by --control and --margin, and print that")
    _question(add)


def _format(add: Any, *more: str) -> None:
    add(
        "--format",
        choices=["text", "csv", "json", *more],
        help="csv and json leave nothing out (default: text)",
    )


def _warehouse(add: Any) -> None:
    add("--table-prefix", metavar="TEXT", help="of the tables' names (default: friedman_)")
    add("--schema", metavar="NAME", help="the schema, dataset or subfolder of the tables")


def _stored(parser: Parser, **evaluation: Any) -> Any:
    """The flags of every command on stored results. It returns the function that adds more."""
    parser.add_argument("uri", metavar="URI", help=_WAREHOUSES)
    evaluation.setdefault("help", "needed when the warehouse holds several")
    parser.add_argument("--evaluation", metavar="NAME", **evaluation)
    warehouse = parser.add_argument_group("warehouse")
    _warehouse(warehouse.add_argument)
    add_flag(warehouse, OPTIONS["storage_options"])
    return parser.add_argument


def _check(parser: Parser) -> None:
    parser.epilog = _EXIT_CODES
    add = _stored(parser)
    add("--candidate", required=True, metavar="LABEL", help="the treatment to judge")
    add("--control", metavar="LABEL", help="what to judge it against (default: the result's control)")
    add_flag(parser, OPTIONS["margin"])
    _question(add)
    add("--as-of", metavar="TIME|latest", help="ISO date or time of the result; latest needs --max-age")
    _format(add, "markdown")


def _question(add: Any) -> None:
    """The flags that `check` and `run --check` share, and that `run` alone lacks."""
    add(
        "--require",
        action="append",
        metavar="ship|[METRIC=]not_worse|better",
        help="the decision to ship, or what each metric must show; repeat by metric (default: not_worse)",
    )
    add("--groups", action=Choices, metavar="COLUMN=VALUE", help="judge only these groups; repeat")
    add("--metrics", action="append", metavar="METRIC", help="judge only these metrics; repeat")
    add(
        "--allow-uneven-missing",
        action="store_true",
        help="judge even if one of the two is missing more often",
    )
    add(
        "--max-age",
        metavar="AGE",
        help="do not pass if the newest data is older than this, such as 36h or 2d",
    )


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
    add(
        "--alpha", type=float, metavar="NUMBER", help=f"the significance level (default: {DEFAULTS['alpha']})"
    )
    add("--sequential", action="store_true", help="plan for always-valid p-values, safe to look at daily")


def _demo(parser: Parser) -> None:
    parser.add_argument("--dir", dest="folder", metavar="DIR", help="where to write (default: demo)")
