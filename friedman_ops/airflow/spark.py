"""A table, a query or files on a Spark Connect cluster, as the source of a task."""

from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Thread
from typing import Any, TypeVar

from friedman_ops.airflow.hooks import hook_class
from friedman_ops.airflow.paths import split_connection
from friedman_ops.errors import DataError, EmptyInputError, OptionError, import_extra
from friedman_ops.runtime.interrupts import interruptibly

CONNECTION_TYPE = "spark_connect"
_PATIENCE_SECONDS = 1.0

_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class SparkSource:
    conn_id: str
    table: str | None = None
    sql: str | None = None
    parameters: Any = field(default=None, repr=False)
    paths: Any = None

    def __post_init__(self) -> None:
        if [self.table, self.sql, self.paths].count(None) != 2:
            raise OptionError(
                f"Connection {self.conn_id!r} is a Spark cluster. Tell it what to read with exactly one of "
                "source_table, sql and source (paths)."
            )
        if self.parameters is not None and self.sql is None:
            raise OptionError("parameters are bound to a query: set sql too.")
        if isinstance(self.paths, dict):
            raise OptionError("On Spark, source is a path or a list of paths. To combine files, use sql.")

    @property
    def files(self) -> list[str]:
        """Without the connections that they name: Spark reads with its own credentials."""
        paths = [] if self.paths is None else self.paths
        return [split_connection(str(path))[0] for path in (paths if isinstance(paths, list) else [paths])]

    def run(self, work: Callable[[Any], _Outcome]) -> _Outcome:
        """Call `work` on the DataFrame, in a session of its own."""
        sessions = import_extra("pyspark.sql.connect.session", "spark").SparkSession
        session = sessions.builder.remote(self._url()).create()
        try:
            return interruptibly(lambda: work(self._frame(session)))
        finally:
            # Ending a session cancels what still runs in it. If the cluster is down, the client would go
            # on trying for minutes.
            ending = Thread(target=session.stop, daemon=True)
            ending.start()
            ending.join(_PATIENCE_SECONDS)

    @property
    def namespace(self) -> str:
        """The cluster's address, without the token that follows it."""
        return "/".join(self._url().split("/")[:3])

    def _url(self) -> str:
        hook = hook_class("apache.spark", "hooks.spark_connect", "SparkConnectHook")
        return str(hook(self.conn_id).get_connection_url())

    def _frame(self, session: Any) -> Any:
        from friedman_ops.spark.paths import read_paths

        errors = import_extra("pyspark.errors", "spark")
        try:
            if self.table is not None:
                frame = session.read.table(self.table)
            elif self.sql is not None:
                frame = session.sql(self.sql, args=self.parameters)
            else:
                frame = read_paths(session, self.files)
            _ = frame.schema  # Spark Connect resolves names only when asked
        except errors.AnalysisException as error:
            cause = str(error).strip().partition("\n")[0]
            # One path among several that is absent is a mistake, as it is without Spark.
            is_empty = len(self.files) == 1 and cause.startswith("[PATH_NOT_FOUND]")
            raise (EmptyInputError if is_empty else DataError)(
                f"Spark cannot read the source: {cause}"
            ) from None
        return frame
