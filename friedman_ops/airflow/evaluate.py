"""One task that evaluates a source and writes the result."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

from airflow.providers.common.compat.sdk import AirflowSkipException, Asset

from friedman_ops.airflow.arguments import JOB_DEFAULTS, takes_job_arguments
from friedman_ops.airflow.base import ResultOperator
from friedman_ops.airflow.connections import storage_options_for, target_for
from friedman_ops.airflow.lineage import Lineage
from friedman_ops.errors import EmptyInputError, OptionError
from friedman_ops.options import checks

if TYPE_CHECKING:
    from friedman_ops.pipeline.job import Job
    from friedman_ops.result import Result

_OWN_JOB_ARGUMENTS = [name for name in JOB_DEFAULTS if name not in ResultOperator.template_fields]


class FriedmanOperator(ResultOperator):
    """Run `friedman_ops.evaluate` and write its tables to a warehouse.

    It takes every argument of `evaluate` under the same name, and those of `write`. It returns a small
    summary, which is also the `extra` of an event on each asset in `outlets`. See docs/airflow.md.

    :param source: Paths, globs, folders or object-store URLs; with `sql`, the URI of a database.
    :param source_conn_id: The connection to the source's object store; with `sql`, to its database.
    :param to: The warehouse's URI.
    :param conn_id: The warehouse's connection, in place of `to`.
    :param evaluation: The name that the results are stored under. By default `dag_id.task_id`.
    :param as_of: By default the data interval's end, else the partition date, else the run's `run_after`.
    :param report: A path or URL to write the HTML report to.
    :param on_empty: Whether to "fail" or "skip" when there are no files or no rows.
    """

    template_fields: Sequence[str] = (
        "source",
        "source_conn_id",
        *ResultOperator.template_fields,
        "report",
        "on_empty",
        *(name for name in _OWN_JOB_ARGUMENTS if name != "hive_schema"),
    )
    template_fields_renderers = {"sql": "sql"}  # noqa: RUF012
    ui_color = "#dcebf7"

    @takes_job_arguments
    def __init__(
        self,
        *,
        source: Any = None,
        source_conn_id: str | None = None,
        report: Any = None,
        on_empty: Literal["fail", "skip"] = "fail",
        **kwargs: Any,
    ) -> None:
        job = {name: kwargs.pop(name, JOB_DEFAULTS[name]) for name in _OWN_JOB_ARGUMENTS}
        super().__init__(**kwargs)
        self.source = source
        self.source_conn_id = source_conn_id
        self.report = report
        self.on_empty = on_empty
        for name, value in job.items():
            setattr(self, name, value)

    def _run(self, context: Any) -> Any:
        checks.one_of("on_empty", self.on_empty, ("fail", "skip"))
        try:
            return self._work(context)
        except EmptyInputError as error:
            if self.on_empty == "skip":
                raise AirflowSkipException(str(error)) from None
            raise

    def _work(self, context: Any) -> Any:
        from friedman_ops.pipeline.run import summarize_dataset

        job, (evaluation, as_of) = self._job(), self._checked_key(context, self.task_id)
        return self._deliver(context, job, summarize_dataset(job, job.open()).evaluate(), evaluation, as_of)

    def _job(self) -> "Job":
        from friedman_ops.pipeline.job import Job

        arguments = {name: self._argument(name) for name in _OWN_JOB_ARGUMENTS}
        source = self._argument("source")
        if self._queries_connection():
            if source is not None:
                raise OptionError("sql runs on source_conn_id or on the URI in source. Give only one.")
            source = target_for(str(self.source_conn_id))
        elif source is None:
            raise OptionError("Give source: the files to read. For a query, give sql and source_conn_id.")
        return Job.of(source, **arguments, storage_options=self._storage_options())

    def _queries_connection(self) -> bool:
        return self.source_conn_id is not None and self._argument("sql") is not None

    def _storage_options(self) -> Mapping[str, Any] | None:
        given = super()._storage_options()
        if self.source_conn_id is None or self._queries_connection():
            return given
        if not isinstance(given, Mapping | None):
            raise OptionError("storage_options must be a mapping with text keys.")
        return {**storage_options_for(self.source_conn_id), **(given or {})}

    def _checked_key(self, context: Any, node_id: str) -> tuple[str, datetime]:
        """`evaluation` and `as_of`. A mistake in where the result goes shows before the work, not after."""
        from friedman_ops.storage import Location
        from friedman_ops.warehouses import table_names
        from friedman_ops.warehouses.arguments import checked_name

        table_names(self._warehouse()[0], self.table_prefix, self.schema)
        if self.report is not None:
            Location(self._argument("report"), self._storage_options())
        if self.evaluation is None and context["ti"].map_index not in (None, -1):
            raise OptionError(
                "The copies of a mapped task would replace each other's results under the default "
                "evaluation. Give each its own, as with expand_kwargs([{'evaluation': ...}, ...])."
            )
        name = f"{self.dag_id}.{node_id}" if self.evaluation is None else self.evaluation
        return checked_name("evaluation", name), self._moment(context)

    def _deliver(
        self, context: Any, job: "Job", result: "Result", evaluation: str, as_of: datetime
    ) -> dict[str, Any]:
        from friedman_ops.warehouses import table_names, write

        target, place = self._warehouse()
        write(result, target, evaluation=evaluation, as_of=as_of, **place)
        rows = {name: getattr(result, name).height for name in ("tests", "treatments", "pairs")}
        self._lineage = Lineage(table_names(target, self.table_prefix, self.schema), job, rows | {"runs": 1})
        summary = {
            "evaluation": evaluation,
            "as_of": as_of.isoformat(),
            "rows": rows,
            "significant": int(result.tests["significant"].sum()),
            "untestable": result.tests["p_value"].null_count(),
            "input_files": int(result.info.input_files),
            "input_rows": int(result.info.input_rows),
            "report": None if self.report is None else self._write_report(evaluation, as_of),
        }
        for outlet in self.outlets:
            if isinstance(outlet, Asset):
                event = context["outlet_events"][outlet]
                event.extra = {**event.extra, **summary}
        return summary

    def _write_report(self, evaluation: str, as_of: datetime) -> str:
        from friedman_ops.storage import Location
        from friedman_ops.warehouses import read

        target, place = self._warehouse()
        # Read back, because writing may add a warning that only the earlier runs could show.
        stored = read(target, evaluation=evaluation, as_of=as_of, **place)
        path, options = self._argument("report"), self._storage_options()
        stored.report(path, storage_options=options)
        return str(Location(path, options))
