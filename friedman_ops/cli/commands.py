"""What each command does. The arguments are the flags that were given."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from inspect import signature
from typing import Any

import friedman_ops as fo
from friedman_ops.cli import export, gate, named_sources, stored
from friedman_ops.cli.messages import on_stderr, say
from friedman_ops.cli.option_flags import as_arguments, flag_of
from friedman_ops.errors import OptionError
from friedman_ops.options.checks import checked_time
from friedman_ops.options.table import AS_OF
from friedman_ops.report import check_caption_and_label, readable
from friedman_ops.report.text import printable
from friedman_ops.storage import Location

_STORING = ("evaluation", "as_of", "table_prefix", "schema")
_FOR_LATEX: tuple[str, ...] = ("caption", "label")
_DOCUMENTS = ("markdown", "latex")


def run(
    sources: list[str],
    *,
    format: str = "text",
    table: str | None = None,
    report: str | None = None,
    to: str | None = None,
    **flags: Any,
) -> int | None:
    storing = {name: flags.pop(name) for name in _STORING if name in flags}
    latex = {name: flags.pop(name) for name in _FOR_LATEX if name in flags}
    asked = gate.take_question(flags)
    store: dict[str, Any] = {"storage_options": flags.get("storage_options")}
    if flags.get("until") == AS_OF:
        flags["until"] = _start_of_day(storing.get("as_of") if to else storing.pop("as_of", None))
    _check_storing(to, storing)
    _check_printing(format, table, latex, is_check=bool(asked))
    if report is not None:
        stored.check_report_path(report, **store)
    with on_stderr():
        source = _source(sources, flags)
        options = as_arguments(flags)
        if asked:
            gate.refuse_early(asked, options, source if isinstance(source, dict) else ())
        result = fo.evaluate(source, **options)
        if to is not None:
            fo.write(result, to, **storing, **store)
            # A check judges what was stored, so that a later `check` cannot answer otherwise.
            result = fo.read(to, **storing, **store) if asked else _as_stored(result, to, **storing, **store)
        if report is not None:
            if to is None:
                result.report(report, **store)
            else:
                stored.write_report(to, report, **storing, **store)
            say(f"Report: {Location(report)}")
    if asked:
        return gate.answer(result, format, asked)
    _print(result, table or "tests", format, **latex)
    return None


def _source(sources: list[str], flags: dict[str, Any]) -> str | list[str] | dict[str, str]:
    """As `evaluate` takes it. This uses up --treatment-from-file."""
    if named := named_sources.by_name(sources, flags):
        return named
    if not flags.pop("treatment_from_file", False):
        return sources[0] if len(sources) == 1 else sources
    if clash := flags.keys() & {"treatment", "wide", "wide_all", "sql"}:
        raise OptionError(
            f"--treatment-from-file names the treatments, so it takes no {flag_of(min(clash))}."
        )
    from friedman_ops.sources import by_file_name

    return by_file_name(sources, flags.get("storage_options"))


def _check_printing(format: str, table: str | None, latex: dict[str, str], *, is_check: bool) -> None:
    if is_check and (table is not None or format == "latex"):
        flag = "--format latex" if table is None else "--table"
        raise OptionError(f"--check prints the check in place of a table, so it takes no {flag}.")
    if table is not None and format in _DOCUMENTS:
        raise OptionError(f"--format {format} prints a table of its own, so it takes no --table.")
    if latex and format != "latex":
        raise OptionError(f"{flag_of(min(latex))} is for a LaTeX table: add --format latex.")
    check_caption_and_label(**latex)


def _start_of_day(as_of: str | None) -> date:
    """On the clock that it was written in."""
    if as_of is None:
        raise OptionError("--until as_of needs --as-of, the time that the result stands for.")
    moment = checked_time("as_of", as_of)
    return datetime.combine(moment, time(), moment.tzinfo) if isinstance(moment, datetime) else moment


def _as_stored(result: fo.Result, uri: str, **which: Any) -> fo.Result:
    """Writing withdraws always-valid verdicts if the earlier results show that the window moves."""
    if not any(scope.options.planned_blocks for scope in result.info.scopes()):
        return result
    written = fo.read(uri, **which)
    # A writer that may not create the effects table stores none.
    return written if written.effects.height == result.effects.height else result


def _check_storing(to: str | None, storing: dict[str, str]) -> None:
    """All that can be checked without connecting, so that a typo does not cost a long run."""
    if to is None:
        if storing:
            raise OptionError(f"{flag_of(next(iter(storing)))} says how to store the result: add --to URI.")
        return
    if absent := [flag_of(name) for name in ("evaluation", "as_of") if name not in storing]:
        raise OptionError(
            f"--to needs {' and '.join(absent)}: a rerun with the same two replaces the result."
        )
    from friedman_ops.warehouses import arguments, table_names

    arguments.checked_name("evaluation", storing["evaluation"])
    arguments.utc_time(storing["as_of"])
    table_names(to, **{name: storing[name] for name in ("table_prefix", "schema") if name in storing})


def _print(result: fo.Result, table: str, format: str, **latex: Any) -> None:
    if table == "effects" and result.effects.is_empty():
        say("Warning: No effects were computed. Add --control or --effects.")
    if table == "decisions" and result.decisions.is_empty():
        say("Warning: No decisions were made. Add --control and --primary.")
    if format == "text" and table == "decisions":
        export.print_text(result.decisions)
    elif format == "text":
        print(readable(result, table, rest="--format csv prints them all"))
    elif format in _DOCUMENTS:
        print(result.to_markdown() if format == "markdown" else result.to_latex(**latex), end="")
    else:
        export.PRINTERS[format](getattr(result, table))


def plan(**given: Any) -> None:
    blocks = fo.blocks_needed(**given)
    asked = {name: p.default for name, p in signature(fo.blocks_needed).parameters.items()} | given
    ties = f", with {100 * asked['tie_rate']:g}% of blocks tied" if asked["tie_rate"] else ""
    print(
        f"{blocks:,} complete blocks give {100 * asked['power']:g}% power at alpha {asked['alpha']:g}, "
        f"if one of {asked['k']} treatments beats each other in {100 * asked['win_rate']:g}% of blocks{ties}."
    )
    if asked["sequential"]:
        print(f"Run with --planned-blocks {blocks}, and look as often as you like.")
    else:
        print("That holds for one look, at the end. To look every day, plan with --sequential.")


def demo(folder: str = "demo") -> None:
    """Each day's run sees all days so far, as a scheduled evaluation would."""
    from friedman_ops.building import warning_lines
    from friedman_ops.demo import ARGUMENTS, DAYS, FIRST_DAY, write_experiment, write_settings

    root = Location(folder)
    if not root.is_local:
        raise OptionError("--dir must be a local folder: it will hold a DuckDB file.")
    warehouse, out = f"duckdb:///{root / 'results.duckdb'}", str(root / "report.html")
    say(f"Evaluating {DAYS} days of synthetic experiments, one day after another.")
    data, simpler = (
        write_experiment(str(root / "visits"), returning=True),
        write_experiment(str(root / "events")),
    )
    settings = write_settings(str(root / "experiments.yaml"))
    arguments: dict[str, Any] = {
        **ARGUMENTS,
        "control": "control",
        "settings": settings,
        "time_column": "day",
        "cluster_by": "user",
    }
    for day in range(DAYS):
        as_of = FIRST_DAY + timedelta(day + 1)
        result = fo.evaluate(data, **arguments, start=FIRST_DAY, until=as_of)
        fo.write(result, warehouse, evaluation="synthetic_demo", as_of=as_of)
    stored.write_report(
        warehouse, out, evaluation="synthetic_demo", title="Demo experiments (synthetic data)"
    )
    for line in warning_lines.lines(result.tests, result.info.columns.by):
        say(f"Warning: {line}")
    _print(result, "tests", "text")
    gate = result.check("variant_a", require="ship", groups={"experiment": "search_cache"})
    print(f"\nThe gate on variant_a of search_cache, with --require ship: {gate.outcome}")
    print("\nThe data is synthetic: no real user or product is behind these numbers.")
    places = {"Data": data, "Data in which no user returns": simpler, "Settings": settings}
    for name, place in (places | {"Warehouse": warehouse, "Report": out}).items():
        print(f"{name}: {printable(str(place))}")


def compile_kernels() -> None:
    from friedman_ops.cli import compiling

    folder = compiling.cache_folder()
    say("Compiling. This takes a minute or two, unless it has been done before.")
    compiling.compile_kernels()
    print(f"The compiled code is in {printable(folder)}")


COMMANDS: dict[str, Callable[..., int | None]] = {
    "run": run,
    "check": stored.check,
    "report": stored.report,
    "runs": stored.runs,
    "history": stored.history,
    "delete": stored.delete,
    "plan": plan,
    "demo": demo,
    "compile": compile_kernels,
}
