"""A gate on a stored result."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

from airflow.providers.common.compat.sdk import AirflowFailException, AirflowSkipException

from friedman_ops.airflow.base import ResultOperator
from friedman_ops.airflow.lineage import Lineage
from friedman_ops.errors import DataError, OptionError
from friedman_ops.options import checks
from friedman_ops.options.analysis import label

if TYPE_CHECKING:
    from friedman_ops.airflow.verdicts import Question
    from friedman_ops.result import Result

# By run type, on Airflow 3 and on 2.
_TRIGGERING_EVENTS = {
    "asset_triggered": "triggering_asset_events",
    "dataset_triggered": "triggering_dataset_events",
}


class FriedmanCheckOperator(ResultOperator):
    """Succeed only if a stored result clears a treatment against the control, in every chosen test.

    A result that is missing, stale or cannot answer the question always fails. See docs/airflow.md.

    :param evaluation: The name that the result is stored under.
    :param candidate: The treatment to judge.
    :param control: The treatment to judge it against. By default the `control` of the stored run.
    :param groups: Values of `by` columns, one or a list for each. By default every group.
    :param metrics: One metric or several. By default all.
    :param require: "not_worse": nowhere significantly worse. "better": significantly better everywhere.
    :param on_reject: Whether to "fail" or "skip" when the candidate falls short.
    :param allow_uneven_missing: Accept a result in which one treatment is missing more often than others.
    :param to: The warehouse's URI, as it was given to the task that wrote the result.
    :param conn_id: The warehouse's connection, in place of `to`.
    :param as_of: By default that of the triggering asset event, else this run's, as for `FriedmanOperator`.
    """

    template_fields: Sequence[str] = (
        *ResultOperator.template_fields,
        "candidate",
        "control",
        "groups",
        "metrics",
        "require",
        "on_reject",
        "allow_uneven_missing",
    )
    ui_color = "#f7ecd4"

    def __init__(
        self,
        *,
        evaluation: str,
        candidate: object,
        control: object = None,
        groups: Mapping[str, Any] | None = None,
        metrics: str | Sequence[str] | None = None,
        require: Literal["not_worse", "better"] = "not_worse",
        on_reject: Literal["fail", "skip"] = "fail",
        allow_uneven_missing: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(evaluation=evaluation, **kwargs)
        self.candidate = candidate
        self.control = control
        self.groups = groups
        self.metrics = metrics
        self.require = require
        self.on_reject = on_reject
        self.allow_uneven_missing = allow_uneven_missing

    def _run(self, context: Any) -> dict[str, Any]:
        from friedman_ops.airflow.verdicts import BETTER, NO_DIFFERENCE, UNDECIDED, WORSE, judge

        checks.one_of("require", self.require, ("not_worse", "better"))
        checks.one_of("on_reject", self.on_reject, ("fail", "skip"))
        result, as_of = self._read(context)
        question = self._question(result, BETTER if self.require == "better" else WORSE)
        verdicts = judge(result, question)
        subject = f"{question.candidate} against {question.control} in {self.evaluation!r} as of {as_of}"
        if verdicts.count(UNDECIDED):
            raise DataError(f"Cannot judge {subject}:{verdicts.describe(UNDECIDED, WORSE)}")
        rejected = (WORSE, NO_DIFFERENCE) if self.require == "better" else (WORSE,)
        if reasons := verdicts.describe(*rejected):
            stop = AirflowSkipException if self.on_reject == "skip" else AirflowFailException
            raise stop(f"Rejected {subject} (require={self.require!r}):{reasons}")
        self.log.info("Cleared %s:%s", subject, verdicts.describe(BETTER, NO_DIFFERENCE))
        return {
            "evaluation": self.evaluation,
            "as_of": as_of,
            "candidate": question.candidate,
            "control": question.control,
            **{verdict: verdicts.count(verdict) for verdict in (BETTER, NO_DIFFERENCE)},
        }

    def _read(self, context: Any) -> "tuple[Result, str]":
        """The result for one exact time: never whichever happens to be the latest."""
        from friedman_ops.warehouses import history, read, table_names
        from friedman_ops.warehouses.arguments import checked_name

        evaluation = checked_name("evaluation", self.evaluation)
        target, place = self._warehouse()
        self._lineage = Lineage(table_names(target, self.table_prefix, self.schema))
        implied = self.as_of in (None, "")
        as_of = (self._announced(context) if implied else None) or self._moment(context)
        result = read(target, evaluation=evaluation, as_of=as_of, **place)
        if implied:
            newest: Any = history(target, evaluation=evaluation, last=1, **place)["as_of"].max()
            if newest > as_of:
                raise DataError(
                    f"The result of {evaluation!r} as of {as_of.isoformat()} is stale: there is one as of "
                    f"{newest.isoformat()}. To judge the older one all the same, name it in as_of."
                )
        return result, as_of.isoformat()

    def _announced(self, context: Any) -> datetime | None:
        """The newest `as_of` of this evaluation among the asset events that started the run."""
        from friedman_ops.warehouses.arguments import utc_time

        run_type = context["dag_run"].run_type
        name = _TRIGGERING_EVENTS.get(getattr(run_type, "value", run_type))
        if name is None:
            return None
        extras = [event.extra or {} for events in context[name].values() for event in events]
        ours = [extra for extra in extras if extra.get("evaluation") == self.evaluation and "as_of" in extra]
        return max((utc_time(extra["as_of"]) for extra in ours), default=None)

    def _question(self, result: "Result", sought: str) -> "Question":
        from friedman_ops.airflow.verdicts import Question

        control = result.info.options.control if self.control is None else label(self.control)
        if control is None:
            raise OptionError("Give control: the stored result was evaluated without one.")
        if not isinstance(self.groups, Mapping | None):
            raise OptionError(
                f"groups={self.groups!r} must map by columns to values, as {{'experiment': 'a'}}."
            )
        allowed = self._argument("allow_uneven_missing")
        checks.flag("allow_uneven_missing", allowed)
        where = {**(self.groups or {}), **({} if self.metrics is None else {"metric": self.metrics})}
        return Question(label(self.candidate), control, sought, where, allowed)
