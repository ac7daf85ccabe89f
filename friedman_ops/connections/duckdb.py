"""DuckDB: a file that one process at a time may write."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import RLock
from typing import Any, Self

from friedman_ops.connections.base import Batches, Database, Parameters
from friedman_ops.connections.batches import Needed, in_utc
from friedman_ops.connections.failures import patiently
from friedman_ops.errors import DataError, OptionError, WarehouseError

IN_MEMORY = ":memory:"

# The file lock keeps other processes out, but the threads of this one would share the open database.
_ONE_THREAD = RLock()
_BUSY = ("could not set lock", "already open in", "being used by another process", "conflict")
_BATCH_ROWS = 8192
# The format that every DuckDB since 0.10 reads. Dashboards may use an older release than the writer.
_OLDEST_FORMAT = {"storage_compatibility_version": "v0.10.2"}


class DuckDB(Database):
    """Its `catalog` is the file's path."""

    uri_form = "duckdb:///relative.duckdb or duckdb:////absolute.duckdb"

    @classmethod
    def from_uri(cls, uri: str) -> Self:
        authority, _, path = uri.partition("://")[2].partition("/")
        if "://" not in uri or authority not in ("", IN_MEMORY):
            raise OptionError(f"A DuckDB URI has three or four slashes: {cls.uri_form}.")
        if "?" in path:
            raise OptionError("A DuckDB URI is only a path, and takes no options after '?'.")
        if _is_file(path):
            path = str(Path(path).expanduser().absolute())
        return cls.at(path, partial(_connect, path))

    @classmethod
    def at(cls, path: str, connect: Callable[[bool], Any]) -> Self:
        name, _, options = path.partition("?")  # MotherDuck's token is among the options
        secrets = tuple(option.partition("=")[2] for option in options.split("&"))
        catalog = str(Path(name).expanduser().absolute()) if _is_file(name) else name or IN_MEMORY
        return cls(connect, "duckdb", catalog, secrets=secrets)

    def __str__(self) -> str:
        return f"duckdb:///{self.catalog}"

    @contextmanager
    def session(self, *, read_only: bool) -> Iterator[Any]:
        with _ONE_THREAD, super().session(read_only=read_only) as connection:
            yield connection

    def _open(self, read_only: bool) -> Any:
        name = self.catalog or IN_MEMORY
        if _is_file(name) and not Path(name).exists():
            if read_only:
                raise WarehouseError(f"There is no DuckDB database at {name}. Check the path.")
            _create(Path(name))
        connection = patiently(partial(self.connect, read_only and not self.in_memory), self.is_outage)
        connection.execute("BEGIN TRANSACTION READ ONLY" if read_only else "BEGIN TRANSACTION")
        return connection

    @property
    def in_memory(self) -> bool:
        return (self.catalog or IN_MEMORY).startswith(IN_MEMORY)

    def batches(self, connection: Any, sql: str, parameters: Parameters, needed: Needed) -> Batches:
        return batches(connection, sql, parameters)

    def cancel(self, connection: Any) -> None:
        connection.interrupt()

    def is_outage(self, error: Exception) -> bool:
        return is_outage(error)


def batches(connection: Any, sql: str, parameters: Parameters) -> Batches:
    import pyarrow as pa

    # PIVOT is MULTI, or CREATE and SELECT. Anything else could end the transaction or write a file.
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    if kinds[-1:] not in (["SELECT"], ["MULTI"]) or set(kinds[:-1]) - {"CREATE"}:
        raise DataError("The query must be one SELECT statement.")
    result = connection.sql(sql, params=parameters)
    open_reader = getattr(result, "to_arrow_reader", None) or result.fetch_arrow_reader  # before DuckDB 1.5
    with open_reader(_BATCH_ROWS) as reader:
        for batch in reader:
            yield in_utc(pa.table(batch))
        yield in_utc(reader.schema.empty_table())


def is_outage(error: Exception) -> bool:
    import duckdb

    is_lock = isinstance(error, duckdb.IOException | duckdb.TransactionException)
    is_busy = is_lock and any(sign in str(error).lower() for sign in _BUSY)
    return is_busy or isinstance(error, duckdb.InterruptException)


def _is_file(path: str) -> bool:
    return bool(path) and not path.startswith((IN_MEMORY, "md:", "motherduck:"))


def _create(path: Path) -> None:
    """DuckDB makes an empty file first, which a rival, or the retry after a kill, would find invalid."""
    import duckdb

    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".friedman-", dir=path.parent) as folder:
        draft = Path(folder, "new.duckdb")
        duckdb.connect(draft, config={**_OLDEST_FORMAT}).close()
        with suppress(OSError):  # a rival came first; or this disk has no links, and DuckDB makes the file
            path.hardlink_to(draft)


def _connect(path: str, read_only: bool) -> Any:
    import duckdb

    try:
        return duckdb.connect(path, read_only=read_only, config={"autoinstall_known_extensions": False})
    except duckdb.ConnectionException:
        # The caller has the file open too, as in a notebook, and DuckDB shares it only on equal settings.
        try:
            return duckdb.connect(path)
        except duckdb.ConnectionException:
            return duckdb.connect(path, read_only=read_only)
