"""A gate on a stored result."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal

from airflow.providers.common.compat.sdk import AirflowFailException, AirflowSkipException

from friedman_ops.airflow import xcom
from friedman_ops.airflow.arguments import Literals, Rule, choice
from friedman_ops.airflow.base import ADDRESS, ResultOperator
from friedman_ops.airflow.lineage import Lineage
from friedman_ops.airflow.outlets import announced
from friedman_ops.errors import DataError, OptionError
from friedman_ops.options import Names, checks, margins
from friedman_ops.options.checks import checked_time

if TYPE_CHECKING:
    from friedman_ops.judging.question import Require
    from friedman_ops.result import Result

_QUESTION = (
    "candidate",
    "control",
    "require",
    "margin",
    "groups",
    "metrics",
    "allow_uneven_missing",
    "max_age",
)
# Left out, these fall back on the stored result or on no limit. DAGs rely on that, so it is only warned of.
_MAY_BE_LEFT_OUT = ("control", "groups", "metrics", "max_age")
_ON_REJECT = ("fail", "skip")
_LATEST = "latest"
_CLOCK_SLACK = timedelta(days=1)  # a local date, taken as UTC, may lie some hours ahead


class FriedmanCheckOperator(ResultOperator):
    """Succeed only if a stored result clears a candidate against its control, as `Result.check` judges it.

    Harm, too little evidence, and a result that a newer one has superseded are rejections, which obey
    `on_reject`. A result that is missing, too old or untestable always fails the task, and so does one that
    rests on an assumption where "ship" is required. Every argument is templated, and Airflow's arguments for
    any task, such as `task_id`, work too.

    Args:
        evaluation: The name that the result is stored under.
        candidate: The treatment to judge.
        control: The treatment to judge it against. By default it is the stored `control`.
        groups: Values of `by` columns, one or a list for each. By default every group is judged.
        metrics: One metric or several. By default all are judged.
        require: "ship" passes if the decision is to ship and rests on no assumption. It needs `primary`.
            Or give "better", "not_worse", or a mapping by metric in which the rest must be "not_worse".
        margin: The loss that "not_worse" tolerates, in place of the stored one: a number in the metric's
            units, a share of the control's mean such as "2%", or a mapping by metric.
        max_age: How old the result's newest data may be: a timedelta, or text such as "36h" or "2d".
        on_reject: Whether to "fail" or "skip" on a rejection.
        allow_uneven_missing: Accept a result in which one treatment is missing more often than the other.
        to: The warehouse's URI, as it was given to the task that wrote the result.
        conn_id: The warehouse's connection, in place of `to`.
        as_of: The result's time, or "latest", which needs `max_age`. By default it is that of the asset
            event that started the run, else the one that a `FriedmanOperator` in this run would use.
        table_prefix: The start of the tables' names.
        schema: The schema, dataset or subfolder that holds the tables.
        storage_options: Credentials and other options for a warehouse in an object store.

    Returns:
        The task returns `outcome`, `evaluation`, `as_of`, `candidate`, `control`, `reasons`, `markdown`,
        `assumed`, `from_default_args`, and the counts `verdicts`, `better` and `no_difference`. It also
        pushes them to XCom when the check does not pass.

    Example:
        >>> gate = FriedmanCheckOperator(
        ...     task_id="gate", conn_id="warehouse", evaluation="daily", candidate="variant_a", max_age="2d",
        ...     require="ship",
        ... )
    """

    template_fields: Sequence[str] = (*ADDRESS, *_QUESTION, "on_reject")
    ui_color = "#f7ecd4"

    def __init__(
        self,
        *,
        evaluation: str,
        candidate: object,
        control: object = None,
        groups: Mapping[str, Any] | None = None,
        metrics: Names | None = None,
        require: "Require" = "not_worse",
        margin: margins.Margins = None,
        max_age: timedelta | str | None = None,
        on_reject: Literal["fail", "skip"] = "fail",
        allow_uneven_missing: bool | str = False,
        to: str | None = None,
        conn_id: str | None = None,
        as_of: date | str | None = None,
        table_prefix: str = "friedman_",
        schema: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            to=to,
            conn_id=conn_id,
            evaluation=evaluation,
            as_of=as_of,
            table_prefix=table_prefix,
            schema=schema,
            storage_options=storage_options,
            **kwargs,
        )
        self.candidate = candidate
        self.control = control
        self.groups = groups
        self.metrics = metrics
        self.require = require
        self.margin = margin
        self.max_age = max_age
        self.on_reject = on_reject
        self.allow_uneven_missing = allow_uneven_missing
        self._sort_out_defaults((*ADDRESS, *_QUESTION, "on_reject"), kwargs.get("default_args"))
        self._warn_of_own_mistakes((*ADDRESS, *_QUESTION, "on_reject"))

    @classmethod
    def _rules(cls, literals: Literals) -> Iterator[Rule]:
        def time_or_latest(name: str, as_of: Any) -> None:
            if as_of != _LATEST:
                checked_time(name, as_of)
            elif "max_age" not in literals.unknown:
                _require_max_age(literals.given["max_age"])

        def requirement(name: str, require: Any) -> None:
            if not isinstance(require, Mapping):
                checks.one_of(name, require, ("ship", "not_worse", "better"))
                return
            for one in require.values():
                checks.one_of(name, one, ("not_worse", "better"))

        return literals.each(
            as_of=time_or_latest,
            require=requirement,
            margin=lambda _, margin: margins.checked(margin),
            max_age=checks.duration,
            on_reject=choice(_ON_REJECT),
            allow_uneven_missing=checks.flag,
        )

    def _run(self, context: Any) -> dict[str, Any]:
        checks.one_of("on_reject", self._argument("on_reject"), _ON_REJECT)
        left_out = [name for name in _MAY_BE_LEFT_OUT if self._argument(name) in (None, {})]
        self._refuse_lost(set(_QUESTION).difference(left_out))
        warnings = self._warn_of_lost(context, _QUESTION)
        result = self._read(context)
        check = result.check(**{name: self._argument(name) for name in _QUESTION})
        summary = xcom.of_check(check, result)
        reasons = "\n".join([str(check), *warnings])
        summary |= {"reasons": reasons + self._origin(), "from_default_args": list(self._inherited)}
        summary["markdown"] = xcom.as_markdown(check, result, summary["reasons"])
        subject = f"{check.candidate} in {summary['evaluation']!r} as of {summary['as_of']}"
        if check.passed:
            self.log.info("Cleared %s.\n%s", subject, summary["reasons"])
            return summary
        if self.do_xcom_push and context.get("ti"):  # Airflow pushes only what a task returns
            for key, value in {**(summary if self.multiple_outputs else {}), "return_value": summary}.items():
                context["ti"].xcom_push(key=key, value=value)
        if summary["verdicts"]["untestable"]:
            raise DataError(f"Cannot judge {subject}.\n{reasons}")
        if self._argument("require") == "ship" and summary["assumed"]:
            # No later result would pass either, so a skip would go on for ever, unnoticed.
            raise DataError(
                f"Cannot judge {subject}: it has the doubt {', '.join(summary['assumed'])}, which waiting "
                f"does not settle. Give the option that the reason names.\n{reasons}"
            )
        raise self._rejection(f"Rejected {subject}.\n{reasons}")

    def _rejection(self, reason: str) -> Exception:
        kind = AirflowSkipException if self._argument("on_reject") == "skip" else AirflowFailException
        rejection: Exception = kind(reason + self._origin())
        return rejection

    def _read(self, context: Any) -> "Result":
        from friedman_ops.warehouses import read, runs
        from friedman_ops.warehouses.arguments import checked_name

        evaluation, given = checked_name("evaluation", self._argument("evaluation")), self._argument("as_of")
        target, place = self._warehouse()
        self._lineage = Lineage(self._tables())
        if given == _LATEST:
            _require_max_age(self._argument("max_age"))
            return read(target, evaluation=evaluation, **place)
        if given not in (None, ""):
            return read(target, evaluation=evaluation, as_of=self._moment(context), **place)
        as_of = announced(context, evaluation) or self._moment(context)
        result = read(target, evaluation=evaluation, as_of=as_of, **place)
        newest: Any = runs(target, evaluation=evaluation, **place)["as_of"].max()
        if newest > as_of:
            message = (
                f"The result of {evaluation!r} as of {as_of.isoformat()} has been superseded by one as of "
                f"{newest.isoformat()}. To judge the older one all the same, name it in as_of."
            )
            # One mistyped year would otherwise make every run skip, and nobody would be told.
            if newest > datetime.now(UTC) + _CLOCK_SLACK:
                raise DataError(f"{message} If that future time is a mistake, use `friedman-ops delete`.")
            raise self._rejection(message)
        return result


def _require_max_age(max_age: object) -> None:
    if max_age is None:
        raise OptionError(
            "as_of='latest' needs max_age, such as '2d'. Otherwise a result of any age could open the gate."
        )
