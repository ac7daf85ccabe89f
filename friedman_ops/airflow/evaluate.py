"""One task that evaluates a source and writes the result."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from airflow.providers.common.compat.sdk import AirflowException, AirflowSkipException
from jinja2 import TemplateNotFound

from friedman_ops.airflow import link, spark, task_log, xcom
from friedman_ops.airflow.arguments import Literals, Rule, choice, job_rules
from friedman_ops.airflow.base import ADDRESS, ResultOperator
from friedman_ops.airflow.connections import connection, source_for, storage_options_for
from friedman_ops.airflow.lineage import Lineage
from friedman_ops.airflow.outlets import announce
from friedman_ops.airflow.paths import found_in, located
from friedman_ops.airflow.templating import map_index
from friedman_ops.errors import EmptyInputError, OptionError, TimeBoundError, WarehouseError
from friedman_ops.options import checks, hints
from friedman_ops.options.reading import instant
from friedman_ops.options.signatures import with_meanings
from friedman_ops.options.table import AS_OF, OPTIONS
from friedman_ops.runtime.interrupts import checkpoint, interruptibly
from friedman_ops.runtime.secrets import hide_in_message

if TYPE_CHECKING:
    from friedman_ops.pipeline.job import Job
    from friedman_ops.result import Result
    from friedman_ops.storage import Location

_OWN_OPTIONS = [name for name in OPTIONS if name not in ADDRESS]
_OWN = ("source", "source_conn_id", "source_table", "report", "report_url", "on_empty", *_OWN_OPTIONS)
_ON_EMPTY = ("fail", "skip", "retry")
# Without one of these a candidate may ship that should not. DAGs rely on None leaving out the second kind.
_NEVER_LOST = ("compare", "min_duration", "cluster_by", "until")
_LOST_WITH_A_WARNING = (
    *("margin", "primary", "planned_blocks", "better", "control", "treatments", "settings"),
    *("by", "where", "time_column", "start", "end", "adjust", "adjust_groups"),
)


class FriedmanOperator(ResultOperator):
    """Run `friedman_ops.evaluate`, and write its tables to a warehouse.

    Every argument but `hive_schema` is templated, and may come from another task. All but `compare`,
    `min_duration`, `cluster_by` and `until` may come from `default_args`.
    Any path may be an `ObjectStoragePath`, which brings its own connection. A `settings` file may lie in the
    DAG's folder. Airflow's arguments for any task, such as `task_id`, `retries` and `outlets`, work too.

    Args:
        source: Files, folders, globs or object-store URLs, or a mapping from each treatment to its files.
            With `sql`, it is the URI of a database.
        source_conn_id: The connection to the source's object store, to the database that runs `sql`, or
            to a Spark Connect cluster.
        source_table: The table to read on a Spark cluster.
        to: The warehouse's URI.
        conn_id: The warehouse's connection, in place of `to`.
        evaluation: The name that the results are stored under. By default it is `dag_id.task_id`.
        as_of: The time that the result stands for. By default it is the end of the run's data interval,
            else its partition date, else its `run_after`.
        table_prefix: The start of the tables' names.
        schema: The schema, dataset or subfolder that holds the tables.
        report: A path or URL to write the HTML report to. The task's page links to it.
        report_url: Where that link should lead, if a web server publishes the report.
        on_empty: Whether to "fail", "skip" or "retry" when there are no files or no rows. A retry waits for
            late data, as `retries` and `retry_delay` allow.
        sql: A query, or the name of a `.sql` file in the DAG's folder or its `template_searchpath`.

    Returns:
        The task returns a summary: `evaluation`, `as_of`, `rows`, `significant`, `untestable`, `decisions`,
        `ended`, `changed`, `candidates`, `candidates_left_out`, `input_files`, `input_rows`, `report` and
        `from_default_args`. `candidates` lists up to 50 decisions, those that changed first. Other tasks get
        one key as `task.output["changed"]`. The summary is also the `extra` of one event for each asset or
        alias in `outlets`.

    Example:
        >>> evaluate = FriedmanOperator(
        ...     task_id="evaluate", source="s3://lake/events", source_conn_id="lake", conn_id="warehouse",
        ...     value="latency_ms", better="lower", treatment="variant", control="control", block="user",
        ... )
    """

    template_fields: Sequence[str] = (*ADDRESS, *(name for name in _OWN if name != "hive_schema"))
    template_fields_renderers = {"sql": "sql"}  # noqa: RUF012
    operator_extra_links: Sequence[Any] = (link.ReportLink(),)
    ui_color = "#dcebf7"
    _until_was_as_of = False

    def __init__(
        self,
        *,
        source: Any = None,
        source_conn_id: str | None = None,
        source_table: str | None = None,
        to: str | None = None,
        conn_id: str | None = None,
        evaluation: str | None = None,
        as_of: date | str | None = None,
        table_prefix: str = "friedman_",
        schema: str | None = None,
        report: Any = None,
        report_url: str | None = None,
        on_empty: Literal["fail", "skip", "retry"] = "fail",
        # options: operator (written by scripts/write_options.py)
        value: hints.Names | None = None,
        treatment: str | None = None,
        block: hints.Names | None = None,
        by: hints.Names | None = None,
        wide: Any = None,
        treatments: hints.Labels | None = None,
        control: object = None,
        better: hints.Directions | None = None,
        margin: hints.Margins = None,
        primary: hints.Names | None = (),
        compare: hints.Comparisons | None = None,
        min_duration: hints.Duration | None = None,
        cluster_by: hints.Clusters | str | None = None,
        effects: bool | str | None = None,
        planned_blocks: int | str | None = None,
        settings: Any = None,
        slices: hints.Names | None = None,
        test: hints.Test = "friedman",
        incomplete: hints.Incomplete = "drop",
        aggregate: hints.Aggregate | None = None,
        tie_correction: bool | str = True,
        tie_tolerance: float | str = 0.0,
        method: hints.Method = "auto",
        resamples: int | str = 9999,
        seed: int | str = 0,
        alpha: float | str = 0.05,
        trend: hints.Trend | None = None,
        posthoc: hints.Posthoc | None = "auto",
        alternative: hints.Alternative = "two-sided",
        adjust: hints.AdjustPairs | None = "holm",
        adjust_groups: hints.Adjust | None = None,
        family: hints.Names | None = (),
        medians: bool | str = False,
        where: hints.Condition | None = None,
        time_column: str | None = None,
        start: hints.Time | None = None,
        end: hints.Time | None = None,
        until: hints.Time | None = None,
        hive_schema: hints.Keyed | None = None,
        storage_options: hints.Keyed | None = None,
        sql: str | None = None,
        parameters: hints.Parameters | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        date_format: str | None = None,
        input_format: hints.InputFormat | None = None,
        column_names: hints.Header | None = None,
        skip_rows_after_header: int | str = 0,
        levels: hints.Levels | None = None,
        cache: Any = None,
        memory_limit: int | str | None = None,
        # end of options
        **kwargs: Any,
    ) -> None:
        # Airflow fills only named parameters from default_args, and renders only attributes.
        arguments = locals()
        super().__init__(**{name: arguments[name] for name in ADDRESS}, **kwargs)
        for name in _OWN:
            setattr(self, name, arguments[name])
        self.sql, self.on_empty, self.until = sql, on_empty, until  # again, for type checkers
        self._sort_out_defaults((*ADDRESS, *_OWN), kwargs.get("default_args"))
        self._warn_of_own_mistakes((*ADDRESS, *_OWN))

    @classmethod
    def _rules(cls, literals: Literals) -> Iterator[Rule]:
        yield from job_rules(literals)
        yield from literals.each(on_empty=choice(_ON_EMPTY))

    def render_template(self, content: Any, *more: Any, **named: Any) -> Any:
        # Not `template_ext`, which would take any argument that ends in .sql for a file, a query too.
        rendered = super().render_template(content, *more, **named)
        if content is self.sql and isinstance(rendered, str) and re.fullmatch(r".+\.sql", rendered):
            with suppress(TemplateNotFound, OSError):
                return super().render_template(f"{{% include {rendered!r} %}}", *more, **named)
        return rendered

    def _run(self, context: Any) -> Any:
        checks.one_of("on_empty", self.on_empty, _ON_EMPTY)
        self._refuse_lost(_NEVER_LOST)
        self._warn_of_lost(context, (*_LOST_WITH_A_WARNING, *_NEVER_LOST))
        try:
            return self._work(context)
        except EmptyInputError as error:
            if self.on_empty == "skip":
                raise AirflowSkipException(f"{error}{self._origin()}") from None
            if self.on_empty == "retry":
                then = "tries again while retries are left" if self.retries else "needs retries, which is 0"
                raise AirflowException(f"{error} on_empty='retry' {then}.{self._origin()}") from None
            raise

    def _work(self, context: Any) -> Any:
        from friedman_ops.evaluation import summarize_job

        def compute(job: "Job") -> "tuple[Job, Result]":
            return job, summarize_job(job).evaluate()

        self._fix_until(context)
        if cluster := self._cluster():
            key = self._checked_key(context, self.task_id)
            arguments = self._job_arguments() | {"sql": None, "parameters": None}
            job, result = cluster.run(lambda frame: compute(_job_of(frame, arguments)))
        else:
            job, key = self._job(), self._checked_key(context, self.task_id)
            job, result = interruptibly(lambda: compute(job))
        return self._deliver(context, job, result, *key, cluster)

    def _fix_until(self, context: Any) -> None:
        """Turn "as_of" into a time. With its offset, it fits a column of dates and one in any zone."""
        if self._argument("until") == AS_OF:
            day, zone = self._as_of(context), self._zone
            if isinstance(day, datetime):  # a date names its day in every zone
                day = instant(day).astimezone(zone).date()
            self.until, self._until_was_as_of = datetime.combine(day, time(), zone).isoformat(), True

    @property
    def _zone(self) -> tzinfo:
        zone: tzinfo = self.dag.timezone if self.get_dag() else UTC
        return zone

    def _advice(self, error: Exception) -> str:
        if not (self._until_was_as_of and isinstance(error, TimeBoundError)):
            return ""
        return (
            f" Here until='as_of', in the DAG's time zone {self._zone}, stood for {self.until}. Give "
            "the column a time zone, or give until as a template for the date on the column's own clock."
        )

    def _cluster(self) -> spark.SparkSource | None:
        conn_id, table = self._argument("source_conn_id"), self._argument("source_table")
        if conn_id is not None and connection(conn_id).conn_type == spark.CONNECTION_TYPE:
            paths = self._argument("source")
            return spark.SparkSource(conn_id, table, self._query(), self._argument("parameters"), paths)
        if table is not None:
            raise OptionError(
                "source_table needs a Spark Connect connection in source_conn_id. "
                "To read a table of a database, give a query in sql."
            )
        return None

    def _job(self) -> "Job":
        arguments = self._job_arguments()
        source = located(self._argument("source"), arguments["storage_options"])
        conn_id = self._argument("source_conn_id")
        if conn_id is not None and self.sql is not None:
            if source is not None:
                raise OptionError("sql runs on source_conn_id or on the URI in source. Give only one.")
            source = source_for(conn_id)
        elif source is None:
            raise OptionError("Give source: the files to read. For a query, give sql and source_conn_id.")
        return _job_of(source, arguments)

    def _job_arguments(self) -> dict[str, Any]:
        return {name: self._argument(name) for name in _OWN_OPTIONS} | {
            "sql": self._query(),
            "settings": self._settings(),
            "cache": self._location("cache"),
            "storage_options": self._storage_options(),
        }

    def _query(self) -> str | None:
        if isinstance(self.sql, str) and re.fullmatch(r"\S+\.sql", self.sql):
            raise OptionError(
                f"sql={self.sql!r} names a file, but none of the DAG's folders has it: {self._dag_folders()}."
            )
        return self.sql

    def _settings(self) -> Any:
        settings = self._argument("settings")
        if isinstance(settings, str | Path):
            settings = found_in([*self._dag_folders(), Path.cwd()], settings, "settings")
        return settings if isinstance(settings, list) else located(settings, self._storage_options())

    def _dag_folders(self) -> list[str]:
        return [str(self.dag.folder), *map(str, self.dag.template_searchpath or ())] if self.get_dag() else []

    def _location(self, name: str) -> "Location | None":
        from friedman_ops.storage import Location, is_place

        if (path := self._argument(name)) is None:
            return None
        if not is_place(path):
            raise OptionError(f"{name} must be one path or URL, not a {type(path).__name__}.")
        options = self._storage_options()
        return Location(located(path, options), options)

    def _storage_options(self) -> Mapping[str, Any] | None:
        """The credentials of the source's object store, with `storage_options` on top."""
        given, conn_id = super()._storage_options(), self._argument("source_conn_id")
        if conn_id is None or self.sql is not None or self._cluster():
            return given
        return {**storage_options_for(conn_id), **(given or {})}

    def _checked_key(self, context: Any, node_id: str) -> tuple[str, datetime]:
        """`evaluation` and `as_of`. A mistake in where the result goes shows before the work, not after."""
        from friedman_ops.warehouses.arguments import checked_name

        self._tables(), self._location("report"), self._argument("report_url")
        name = self._argument("evaluation")
        if name is None and map_index(context) is not None:
            raise OptionError(
                "The copies of a mapped task would replace each other's results under the default "
                "evaluation. Give each its own, as with expand_kwargs([{'evaluation': ...}, ...])."
            )
        name = f"{self.dag_id}.{node_id}" if name is None else name
        return checked_name("evaluation", name), self._moment(context)

    def _deliver(
        self,
        context: Any,
        job: "Job",
        result: "Result",
        evaluation: str,
        as_of: datetime,
        cluster: spark.SparkSource | None = None,
    ) -> dict[str, Any]:
        from friedman_ops.airflow import candidates
        from friedman_ops.pipeline.digests import digest
        from friedman_ops.tables.info import Origin
        from friedman_ops.warehouses import read, write

        if (newest := result.info.newest_data) and newest - as_of > timedelta(days=1):
            self.log.warning(
                "The newest data, of %s, is over a day newer than as_of, %s. The result rests on rows that "
                "did not exist at the time that it stands for. Give until='as_of' to leave them out.",
                newest.isoformat(),
                as_of.isoformat(),
            )
        # A job knows a Spark DataFrame or a driver's connection only by its type.
        remote = (self._argument("source_conn_id"), cluster) if cluster or self.sql else None
        run, index = context.get("dag_run"), map_index(context)
        origin = run and Origin(
            run=f"{self.dag_id} {getattr(run, 'run_id', '')}",
            task=self.task_id + ("" if index is None else f"[{index}]"),
            request=digest(job.origin(), repr(remote), repr(cluster and cluster.parameters)),
        )
        (target, place), report = self._warehouse(), self._location("report")
        key: dict[str, Any] = {"evaluation": evaluation, "as_of": as_of}
        replaced = candidates.to_be_replaced(result, target, **key, **place)
        checkpoint()
        write(replace(result, info=replace(result.info, origin=origin)), target, **key, **place)
        if report or result.effects["decision"].count():
            # Writing may add a warning that only earlier runs could show, and that changes the decisions.
            result = read(target, **key, **place)
        summary = xcom.of_result(result, evaluation, as_of)
        summary |= candidates.listed(result, replaced, target, **key, **place)
        summary["report"] = report and str(report)
        summary["from_default_args"] = list(self._inherited)
        for line in [*task_log.outcome(summary), *self._origin().strip().splitlines()]:
            self.log.info("%s", line)
        if report:
            self._publish(context, result, report, history_failed=summary["changed"] is None)
        self._lineage = Lineage(self._tables(), cluster or job, summary["rows"] | {"runs": 1})
        announce(context, self.outlets, summary, self._lineage.tables)
        return summary

    def _publish(self, context: Any, result: "Result", report: "Location", *, history_failed: bool) -> None:
        checkpoint()
        try:
            result.report(str(report), storage_options=report.storage_options)
        except WarehouseError:
            if not history_failed:
                raise
            replace(result, load_history=None).report(str(report), storage_options=report.storage_options)
            self.log.warning("The report lacks the earlier runs, which cannot be read.")
        url = self._argument("report_url") or link.browser_url(report)
        if task := context.get("ti"):
            task.xcom_push(key=link.URL_KEY, value=url)
        self.log.info("Wrote the report to %s", report)
        if str(url).startswith("file:"):
            self.log.info("For a Report button, publish that folder on a web server and give report_url.")
        else:
            self.log.info("Open it at %s", hide_in_message(str(url)))


FriedmanOperator.__doc__ = with_meanings(FriedmanOperator.__doc__, OPTIONS)


def _job_of(source: Any, arguments: Mapping[str, Any]) -> "Job":
    from friedman_ops.pipeline.job import Job

    return Job.of(source, **arguments)
