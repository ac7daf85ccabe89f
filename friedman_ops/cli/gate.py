"""The answer of `check` and of `run --check`, and what the latter can refuse before it reads any data."""

from collections.abc import Collection, Mapping
from typing import Any, get_args

import friedman_ops as fo
from friedman_ops.cli import export, parsing
from friedman_ops.cli.messages import on_stderr
from friedman_ops.cli.option_flags import flag_of
from friedman_ops.errors import OptionError
from friedman_ops.judging.question import Requirement
from friedman_ops.options import checks
from friedman_ops.report.text import printable
from friedman_ops.tables.info import SLICE_KEYS

_EXIT_CODES = {"pass": 0, "fail": 1, "inconclusive": 3}
_ONLY_FOR_A_CHECK = ("require", "groups", "metrics", "allow_uneven_missing", "max_age")


def answer(result: fo.Result, format: str, asked: Mapping[str, Any]) -> int:
    """Print the check, and return its exit code. `asked` are the arguments of `Result.check`."""
    parsing.refuse_joined(asked, ("require", "margin"), result.info.columns.metrics)
    with on_stderr():
        judged = result.check(**asked)
    if format in export.PRINTERS:
        export.PRINTERS[format](judged.table)
    elif format == "markdown":
        print(judged.to_markdown())
    else:
        print(*map(printable, str(judged).split("\n")), sep="\n")
    return _EXIT_CODES[judged.outcome]


def take_question(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the check's flags from those of `run`. --control and --margin stay: the result carries them."""
    asked = {name: flags.pop(name) for name in _ONLY_FOR_A_CHECK if name in flags}
    if "check" in flags:
        parsing.gather_by_metric(asked, "require")
        return asked | {"candidate": checks.text("--check", flags.pop("check"))}
    if asked:
        raise OptionError(f"{flag_of(next(iter(asked)))} says how to judge a candidate: add --check LABEL.")
    return {}


def refuse_early(asked: Mapping[str, Any], options: Mapping[str, Any], treatments: Collection[str]) -> None:
    """`options` are those of `evaluate`, and `treatments` those that the sources name, if they do."""
    candidate, control, ship = asked["candidate"], options.get("control"), asked.get("require") == "ship"
    given = options.keys() | ({"control", "primary"} if "settings" in options else set())
    if "control" not in given:
        raise OptionError("--check needs --control, the treatment to judge the candidate against.")
    if candidate == control and "settings" not in options:
        raise OptionError(f"--check and --control are both {control!r}.")
    known = options.get("treatments") or list(treatments)
    for flag, label in {"--check": candidate, "--control": control}.items():
        if known and label not in (None, *known):
            raise OptionError(f"{flag} {label!r} is not among the treatments {known}.")
    if ship and "primary" not in given:
        raise OptionError("--require ship needs --primary, which names the metrics that must improve.")
    if ship and "metrics" in asked:
        raise OptionError("--require ship rests on all metrics, so it takes no --metrics.")
    if "max_age" in asked:
        checks.duration("max_age", asked["max_age"])
        if "time_column" not in given:
            raise OptionError("--max-age needs --time-column, which dates the newest data.")
    by = [*options.get("by", ()), *SLICE_KEYS * ("slices" in given)]
    if unknown := asked.get("groups", {}).keys() - {*by, "metric"}:
        raise OptionError(f"--groups names {min(unknown)!r}, but the result is grouped by {by}.")
    _refuse_by_metric(asked, options)


def _refuse_by_metric(asked: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """`run` alone lets a margin name no metric. Here that could leave a guardrail without one, and pass."""
    require, margin = asked.get("require", "not_worse"), options.get("margin")
    if isinstance(require, Mapping):
        for metric, requirement in require.items():
            checks.one_of(f"require[{metric!r}]", requirement, get_args(Requirement))
    else:
        checks.one_of("require", require, ("ship", *get_args(Requirement)))
    metrics = ["value"] if "wide" in options else options.get("value")
    for flag, named in {"--require": require, "--margin": margin, "--metrics": asked.get("metrics")}.items():
        if metrics and isinstance(named, Mapping | list):
            checks.known_metrics(flag, named, metrics)
