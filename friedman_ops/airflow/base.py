"""What the operators share: the address of a stored result, stopping, and which failures retry."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

from airflow.providers.common.compat.sdk import (
    AirflowException,
    AirflowFailException,
    AirflowSkipException,
    ObjectStoragePath,
)

from friedman_ops.airflow.concealing import reveal
from friedman_ops.airflow.connections import storage_options_for, target_for
from friedman_ops.airflow.lineage import Lineage, operator_lineage
from friedman_ops.airflow.paths import split_connection
from friedman_ops.airflow.task_log import sparse_progress
from friedman_ops.airflow.templating import TemplatedOperator
from friedman_ops.errors import FriedmanError, FriedmanWarning, OptionError, UnavailableError
from friedman_ops.options.checks import checked_time
from friedman_ops.options.reading import instant
from friedman_ops.runtime.interrupts import Interrupted, Switch, checkpoint, obeying

if TYPE_CHECKING:
    from friedman_ops.warehouses import Target
    from friedman_ops.warehouses.base import TableNames

ADDRESS = ("to", "conn_id", "evaluation", "as_of", "table_prefix", "schema", "storage_options")


class ResultOperator(TemplatedOperator):
    """A task that writes or reads the result of one evaluation as of one time."""

    template_fields: Sequence[str] = ADDRESS

    def __init__(
        self,
        *,
        to: str | None = None,
        conn_id: str | None = None,
        evaluation: str | None = None,
        as_of: date | str | None = None,
        table_prefix: str = "friedman_",
        schema: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        defaults = kwargs.get("default_args") or {}
        self.to, self.conn_id = _own_warehouse(to, conn_id, defaults)
        self.evaluation = evaluation
        self.as_of = as_of
        self.table_prefix = table_prefix
        self.schema = schema
        self.storage_options = storage_options
        # Each key of the summary is an XCom too, for `task.output[key]`.
        self.multiple_outputs = kwargs.get("multiple_outputs", defaults.get("multiple_outputs", True))
        self._lineage: Lineage | None = None

    def execute(self, context: Any) -> Any:
        """A unit test may call this outside any DAG run, with an empty context or none."""
        try:
            return self._attempt(context)
        except AirflowSkipException as skip:
            self.log.info("%s", skip)  # Airflow puts it in a collapsed group
            raise
        except AirflowFailException as failure:
            self.log.error("%s", failure)  # Airflow puts it below a traceback
            raise
        finally:
            self._warn_of_unapplied()

    def _attempt(self, context: Any) -> Any:
        try:
            with self._notices_logged(), sparse_progress(), obeying(self._switch):
                try:
                    checkpoint()
                    return self._run({} if context is None else context)
                finally:
                    # A task that was told to stop must not succeed, nor be blamed for what stopping broke.
                    checkpoint()
        except Interrupted:
            raise AirflowException("The task was told to stop, and has emitted no event.") from None
        except UnavailableError as error:
            if self._inherited:
                error.add_note(self._origin().strip())
            raise
        except FriedmanError as error:
            message = f"{type(error).__name__}: {error}{self._advice(error)}{self._origin()}"
            raise AirflowFailException(message) from None

    def on_kill(self) -> None:
        """Stop the work and cancel its query. On SIGTERM, Airflow 3 calls this and raises nothing."""
        self._switch.stopped = True

    def get_openlineage_facets_on_complete(self, task_instance: Any) -> Any:
        return None if self._lineage is None else operator_lineage(self._lineage)

    @cached_property
    def _switch(self) -> Switch:
        """Made on first use, so that each try, which runs on a copy of the operator, has its own."""
        return Switch()

    def _run(self, context: Any) -> Any:
        raise NotImplementedError

    def _advice(self, error: Exception) -> str:
        """What to add to the message of a failure."""
        return ""

    def _storage_options(self) -> Mapping[str, Any] | None:
        options = self._argument("storage_options")
        if not isinstance(options, Mapping | None):
            raise OptionError("storage_options must be a mapping with text keys.")
        return options

    def _warehouse(self) -> "tuple[Target, dict[str, Any]]":
        """The target, and the keyword arguments that `write`, `read` and `runs` take with it."""
        conn_id = self._argument("conn_id")
        if (self._argument("to") is None) == (conn_id is None):
            raise OptionError(
                "Name the warehouse once: by its URI in to, or by an Airflow connection in conn_id. "
                "If default_args has both, pass the right one to the task itself."
            )
        layout = {name: self._argument(name) for name in ("table_prefix", "schema")}
        if conn_id is not None:
            return target_for(conn_id), layout
        if isinstance(to := self._argument("to"), ObjectStoragePath):
            raise OptionError(
                "to must also say which format to write: use f'parquet+{path}' or f'delta+{path}'."
            )
        uri, conn_id = split_connection(to)
        options = self._storage_options() if conn_id is None else storage_options_for(conn_id)
        return uri, {**layout, "storage_options": options}

    def _tables(self) -> "TableNames":
        from friedman_ops.warehouses import table_names

        target, place = self._warehouse()
        return table_names(target, place["table_prefix"], place["schema"])

    def _moment(self, context: Any) -> datetime:
        return instant(self._as_of(context))

    def _as_of(self, context: Any) -> date:
        """`as_of`, by default a time of the DAG run that neither a retry nor a clear changes."""
        as_of = self._argument("as_of")
        if as_of in (None, ""):
            if (run := context.get("dag_run")) is None:
                raise OptionError("Give as_of: outside a DAG run, there is no time to take it from.")
            as_of = run.data_interval_end or getattr(run, "partition_date", None) or run.run_after
        return checked_time("as_of", as_of)

    @contextmanager
    def _notices_logged(self) -> Iterator[None]:
        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, FriedmanWarning):
                self.log.warning("%s", message)
            else:
                show_others(message, category, *where, **more)

        with warnings.catch_warnings(action="always", category=FriedmanWarning):
            show_others, warnings.showwarning = warnings.showwarning, show
            yield


def _own_warehouse(to: Any, conn_id: Any, default_args: Mapping[str, Any]) -> tuple[Any, Any]:
    """Of `to` and `conn_id`, the one given to the task wins over the one from `default_args`."""
    if to is None or conn_id is None:
        return to, conn_id
    shared_to = reveal(to) == reveal(default_args.get("to"))
    shared_conn_id = conn_id == default_args.get("conn_id")
    if shared_to == shared_conn_id:
        return to, conn_id
    return (None, conn_id) if shared_to else (to, None)
