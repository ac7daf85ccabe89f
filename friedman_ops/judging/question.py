"""What a check is asked. Whatever would go unjudged is refused here, since it would pass."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Literal, get_args

import polars as pl

from friedman_ops.errors import OptionError, warn
from friedman_ops.options import Names, Options, checks, margins
from friedman_ops.options.margins import Margins
from friedman_ops.tables.info import Entry, describe
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables
from friedman_ops.tables.selecting import chosen_tests, known_treatment, same_value

Requirement = Literal["not_worse", "better"]
Require = Requirement | Literal["ship"] | Mapping[str, Requirement]


@dataclass(frozen=True)
class Question:
    """The arguments of a check, validated."""

    candidate: str
    control: str | None  # None: that of each group
    require: Mapping[str, Requirement]  # for each metric that is asked about
    ship: bool  # the decision is asked for, so each entry's primary metrics are those that must be better
    margin: Margins
    allow_uneven_missing: bool
    max_age: timedelta | None

    def must_win(self, entry: Entry) -> list[str]:
        """The metrics that must be better."""
        if self.ship:
            return list(entry.options.primary)
        return [metric for metric, required in self.require.items() if required == "better"]

    def options_of(self, entry: Entry) -> Options:
        """The entry's options, with the question's margins for the metrics that it asks about and names."""
        asked = checks.for_each_metric(self.margin, entry.metrics)
        own = {metric: margin for metric, margin in asked.items() if metric in self.require}
        stored = checks.for_each_metric(entry.options.margin, entry.metrics)
        return replace(entry.options, margin=stored | own)


def ask(
    result: ResultTables,
    candidate: object,
    control: object,
    require: Require,
    margin: Margins,
    groups: Mapping[str, Any] | None,
    metrics: Names | None,
    allow_uneven_missing: bool,
    max_age: timedelta | str | None,
) -> tuple[Question, pl.DataFrame]:
    """The arguments of `Result.check` as a question, and the keyed tests that it is about."""
    info, keys = result.info, Keys(result.info)
    checks.flag("allow_uneven_missing", allow_uneven_missing)
    if info.options.posthoc is None and result.effects.is_empty():
        raise OptionError("The result has no pairs to judge by: it was evaluated with posthoc=None.")
    tests, all_metrics = keys.keyed(result.tests), result.tests["metric"].unique().sort().to_list()
    candidate = known_treatment("candidate", candidate, result.treatments)
    control = None if control is None else known_treatment("control", control, result.treatments)
    required, margin = _requirements(require, all_metrics), margins.checked(margin)
    _check_margin_applies(margin, all_metrics, strictly=require == "ship")
    oldest = None if max_age is None else checks.duration("max_age", max_age)
    if oldest is not None and info.newest_data is None:
        raise OptionError(
            "max_age is judged on the time of the newest data, which this result does not have. "
            "Evaluate again with time_column."
        )
    chosen = chosen_tests(tests, keys, groups, metrics)
    _check_all_is_judged(require, chosen, keys, control, metrics)
    asked = {metric: required[metric] for metric in chosen["metric"].unique()}
    question = Question(candidate, control, asked, require == "ship", margin, allow_uneven_missing, oldest)
    return question, chosen


def _check_margin_applies(margin: Margins, metrics: list[str], *, strictly: bool) -> None:
    """Programs that share one mapping between checks keep working, so only the newest form refuses."""
    doubtful = margins.unapplied(margin, metrics)
    if strictly and isinstance(margin, Mapping):
        doubtful += [
            f"margin gives {metric!r} no value, which would lift its stored margin. Give one, or omit it."
            for metric in metrics
            if margin.get(metric, 0) is None
        ]
    for sentence in doubtful:
        if strictly:
            raise OptionError(sentence)
        warn(sentence)


def _requirements(require: object, metrics: list[str]) -> dict[str, Requirement]:
    if not isinstance(require, Mapping):
        checks.one_of("require", require, ("ship", *get_args(Requirement)))
        return dict.fromkeys(metrics, "better" if require == "better" else "not_worse")
    for metric, requirement in require.items():
        checks.known_metrics("require", [metric], metrics)
        if requirement == "ship":
            raise OptionError("require='ship' is about all metrics together, so give it without a metric.")
        checks.one_of(f"require[{metric!r}]", requirement, get_args(Requirement))
    return {metric: require.get(metric, "not_worse") for metric in metrics}


def _check_all_is_judged(
    require: Require, chosen: pl.DataFrame, keys: Keys, control: str | None, metrics: Names | None
) -> None:
    """Refuse a requirement that some chosen group would pass without being held to it."""
    if require == "ship" and (metrics is not None or chosen.filter(~keys.is_whole).height):
        raise OptionError(
            "require='ship' asks for the decision, which rests on all metrics of a whole group. "
            "Leave out metrics and slices, or require 'better' or 'not_worse' of them."
        )
    for entry, rows in keys.split(chosen):
        own, judged = entry.options, set(chosen["metric"].filter(rows))
        group = describe(entry.key)
        subject, way_out = (
            (f"the group {group}", " Or choose other groups.") if group else ("this result", "")
        )
        if require == "ship" and not own.primary:
            raise OptionError(
                f"require='ship' asks for the decision, and {subject} has none. Evaluate with primary, which "
                f"names the metrics that must improve.{way_out}"
            )
        if require == "ship" and control not in (None, own.control, *_spellings(own.control, control)):
            raise OptionError(
                f"require='ship' asks for the decision, which {subject} has against {own.control!r} and not "
                f"against control={control!r}. Leave control out, or evaluate again with it."
            )
        if require == "ship" and judged != set(entry.metrics):
            raise OptionError("require='ship' rests on all metrics. Do not choose among them in groups.")
        for metric in set(require) - judged if isinstance(require, Mapping) else ():
            cause = (
                "metrics leaves it out. Add it there, or take it out of require."
                if metric in entry.metrics
                else f"the settings of {subject} leave it out. Add it there, or choose other groups."
            )
            raise OptionError(f"require names {metric!r}, which would not be judged: {cause}")


def _spellings(stored: str | None, asked: str | None) -> list[str]:
    """A numeric control is stored as it was given, such as 0 for 0.0."""
    return same_value(str(stored), pl.Series([asked], dtype=pl.String))
