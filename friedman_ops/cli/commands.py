"""What each command does. The arguments are the flags that were given."""

from datetime import timedelta
from inspect import signature
from pathlib import Path
from typing import Any

import friedman_ops as fo
from friedman_ops.cli import export, parsing
from friedman_ops.cli.messages import on_stderr, say
from friedman_ops.errors import OptionError
from friedman_ops.report import readable
from friedman_ops.report.text import printable
from friedman_ops.storage import Location

_STORING = ("evaluation", "as_of", "table_prefix", "schema")


def run(
    sources: list[str],
    *,
    format: str = "text",
    table: str = "tests",
    report: str | None = None,
    to: str | None = None,
    **options: Any,
) -> None:
    storing = {name: options.pop(name) for name in _STORING if name in options}
    store: dict[str, Any] = {"storage_options": options.get("storage_options")}
    _check_storing(to, storing)
    if report is not None:
        _check_report_path(report, **store)
    if "better" in options:
        options["better"] = parsing.better(options["better"])
    if "hive_schema" in options:
        options["hive_schema"] = {key: parsing.or_none(kind) for key, kind in options["hive_schema"].items()}
    with on_stderr():
        result = fo.evaluate(sources[0] if len(sources) == 1 else sources, **options)
        if to is not None:
            fo.write(result, to, **storing, **store)
        if report is not None:
            if to is None:
                result.report(report, **store)
            else:
                _report_stored(to, report, **storing, **store)
            say(f"Report: {Location(report)}")
    _print(result, table, format)


def _check_storing(to: str | None, storing: dict[str, str]) -> None:
    """All that can be checked without connecting, so that a typo does not cost a long run."""
    if to is None:
        if storing:
            raise OptionError(f"{_flag(next(iter(storing)))} says how to store the result: add --to URI.")
        return
    if absent := [_flag(name) for name in ("evaluation", "as_of") if name not in storing]:
        raise OptionError(
            f"--to needs {' and '.join(absent)}: a rerun with the same two replaces the result."
        )
    from friedman_ops.warehouses import arguments, table_names

    arguments.checked_name("evaluation", storing["evaluation"])
    arguments.utc_time(storing["as_of"])
    table_names(to, **{name: storing[name] for name in ("table_prefix", "schema") if name in storing})


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _check_report_path(path: str, storage_options: dict[str, str] | None) -> None:
    location = Location(path, storage_options)
    if location.is_local and Path(str(location)).is_dir():
        raise OptionError(f"{location} is a folder. Name the report's file, such as report.html.")


def _print(result: fo.Result, table: str, format: str) -> None:
    if format == "text":
        print(readable(result, table, rest="--format csv prints them all"))
    else:
        {"csv": export.print_csv, "json": export.print_json}[format](result.validated()[table])


def report(uri: str, *, out: str, **options: Any) -> None:
    _check_report_path(out, options.get("storage_options"))
    with on_stderr():
        _report_stored(uri, out, **options)
    print(printable(str(Location(out))))


def _report_stored(uri: str, out: str, *, title: str | None = None, **which: Any) -> None:
    fo.read(uri, **which).report(out, title=title, storage_options=which.get("storage_options"))


def plan(**given: Any) -> None:
    blocks = fo.blocks_needed(**given)
    asked = {name: p.default for name, p in signature(fo.blocks_needed).parameters.items()} | given
    print(
        f"{blocks:,} complete blocks give {100 * asked['power']:g}% power at alpha {asked['alpha']:g}, "
        f"if one of {asked['k']} treatments beats each other in {100 * asked['win_rate']:g}% of blocks."
    )
    if asked["sequential"]:
        print(f"Run with --planned-blocks {blocks}, and look as often as you like.")
    else:
        print("That holds for one look, at the end. To look every day, plan with --sequential.")


def demo(folder: str = "demo") -> None:
    """Each day's run sees all days so far, as a scheduled evaluation would."""
    from friedman_ops.demo import ARGUMENTS, DAYS, FIRST_DAY, USERS_PER_DAY, write_experiment
    from friedman_ops.results import cautions

    root = Location(folder)
    if not root.is_local:
        raise OptionError("--dir must be a local folder: it will hold a DuckDB file.")
    warehouse, out = f"duckdb:///{root / 'results.duckdb'}", str(root / "report.html")
    say(f"Evaluating {DAYS} days of synthetic experiments, one day after another.")
    data = write_experiment(str(root / "events"))
    for day in range(DAYS):
        end = FIRST_DAY + timedelta(day + 1)
        window: dict[str, Any] = {"time_column": "day", "start": FIRST_DAY, "end": end}
        result = fo.evaluate(data, **ARGUMENTS, **window, planned_blocks=DAYS * USERS_PER_DAY)
        fo.write(result, warehouse, evaluation="synthetic_demo", as_of=end)
    _report_stored(warehouse, out, evaluation="synthetic_demo", title="Demo experiments (synthetic data)")
    for line in cautions.lines(result.tests, result.info.columns.by):
        say(f"Warning: {line}")
    _print(result, "tests", "text")
    print("\nThe data is synthetic: no real user or product is behind these numbers.")
    for name, place in (("Data", str(data)), ("Warehouse", warehouse), ("Report", out)):
        print(f"{name}: {printable(place)}")
