"""The commands that work on stored results. The arguments are the flags that were given."""

from pathlib import Path
from typing import Any

import polars as pl

import friedman_ops as fo
from friedman_ops.cli import export, gate, parsing
from friedman_ops.cli.messages import on_stderr, say
from friedman_ops.errors import OptionError
from friedman_ops.report.text import printable
from friedman_ops.storage import Location

_WHICH = ("evaluation", "as_of", "table_prefix", "schema", "storage_options")

# The columns that the text format shows. In a history they follow `as_of`, the by columns and any `metric`.
_RUNS_SHOWN = ["evaluation", "as_of", "newest_data", "input_rows", "tests_rows"]
_HISTORY_SHOWN = {
    "tests": ["n_blocks", "p_value", "significant"],
    "treatments": ["treatment", "n", "mean_rank", "mean"],
    "pairs": ["treatment_a", "treatment_b", "win_rate", "p_adjusted", "significant"],
    "effects": [
        "treatment_a",
        "treatment_b",
        "n_blocks",
        "n_block_clusters",
        "difference",
        "verdict",
        "decision",
    ],
    "decisions": ["treatment_a", "treatment_b", "decision", "n_blocks", "n_block_clusters", "reason"],
}


def report(uri: str, *, out: str, **options: Any) -> None:
    check_report_path(out, options.get("storage_options"))
    with on_stderr():
        write_report(uri, out, **options)
    print(printable(str(Location(out))))


def check_report_path(path: str, storage_options: dict[str, str] | None) -> None:
    location = Location(path, storage_options)
    if location.is_local and Path(str(location)).is_dir():
        raise OptionError(f"{location} is a folder. Name the report's file, such as report.html.")


def write_report(uri: str, out: str, *, title: str | None = None, **which: Any) -> None:
    fo.read(uri, **which).report(out, title=title, storage_options=which.get("storage_options"))


def check(uri: str, *, format: str = "text", **asked: Any) -> int:
    which = {name: asked.pop(name) for name in _WHICH if name in asked}
    parsing.gather_by_metric(asked, "require", "margin")
    if which.get("as_of") == "latest":
        if "max_age" not in asked:
            raise OptionError(
                "--as-of latest needs --max-age, such as --max-age 2d. "
                "Without it, the check would go on passing after the data has stopped arriving."
            )
        del which["as_of"]
    with on_stderr():
        result = fo.read(uri, **which)
        if "as_of" not in which and "max_age" not in asked:
            say(
                f"Warning: This judges the latest result, as of {result.info.as_of:%Y-%m-%d %H:%M} UTC, "
                "however old it is. In a scheduled job, add --max-age or --as-of."
            )
    return gate.answer(result, format, asked)


def runs(uri: str, *, format: str = "text", **which: Any) -> None:
    with on_stderr():
        found = fo.runs(uri, **which)
    _print(found, _RUNS_SHOWN, format)


def history(uri: str, *, format: str = "text", **which: Any) -> None:
    with on_stderr():
        found = fo.history(uri, **which)
    table = which.get("table", "tests")
    end = found.columns.index("treatment_a") if table == "decisions" else found.columns.index("metric") + 1
    has_clusters = "n_block_clusters" in found.columns and found["n_block_clusters"].count()
    shown = [name for name in _HISTORY_SHOWN[table] if name != "n_block_clusters" or has_clusters]
    _print(found, found.columns[:end] + shown, format)


def delete(uri: str, *, yes: bool = False, **which: Any) -> None:
    with on_stderr():
        chosen = fo.delete(uri, **which, dry_run=not yes)
    if chosen.is_empty():
        print("No stored result matches, so nothing was deleted.")
        return
    export.print_text(chosen.select(_RUNS_SHOWN))
    results = f"{chosen.height:,} result{'s' * (chosen.height > 1)}"
    print(f"Deleted {results}." if yes else f"Nothing was deleted. Add --yes to delete {results}.")


def _print(table: pl.DataFrame, shown: list[str], format: str) -> None:
    if format == "text":
        export.print_text(table[shown])
    else:
        export.PRINTERS[format](table)
