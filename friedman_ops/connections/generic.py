"""Any other database, through a DB-API or ADBC connection. It can be queried, but not written.

DB-API does not say how to stream a result or cancel a query, so this file knows how common drivers do both.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar
from uuid import UUID, uuid4

from friedman_ops.connections import duckdb, postgres, snowflake
from friedman_ops.connections.base import Batches, Parameters, Queryable
from friedman_ops.connections.batches import MAX_DIGITS, Needed, from_cursor, in_utc, unrepresentable
from friedman_ops.runtime.interrupts import checkpoint

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")

_MYSQL = {"MySQLdb", "pymysql", "mysql", "mariadb"}
# Too many connections, shutdown, lock timeout, deadlock, a killed query or connection, an unreachable server.
_MYSQL_OUTAGES = {1040, 1053, 1203, 1205, 1213, 1317, 1927, 2002, 2003, 2005, 2006, 2013, 2055, 4031}
_SQLITE_STEPS = 100_000  # of its virtual machine: about a millisecond


class _HasCursor(Protocol):
    @property
    def cursor(self) -> Callable[..., Any]: ...


class _HasDialect(Protocol):
    @property
    def dialect(self) -> Any: ...


class _HasBind(Protocol):
    @property
    def get_bind(self) -> Callable[..., Any]: ...


# A DB-API or ADBC connection; a SQLAlchemy engine or connection; a SQLAlchemy session.
Connection = _HasCursor | _HasDialect | _HasBind


@dataclass
class Session:
    connection: Any  # the driver's
    wrapper: Any = None  # SQLAlchemy's
    cursor: Any = None
    mysql_id: int | None = None  # asked for in advance, since a busy driver may not answer
    busy: bool = False  # an interrupted query that could not be cancelled still uses the connection


@dataclass(frozen=True)
class Generic(Queryable):
    """`connect` opens a new connection. One that is `lent` by the caller is used instead, and left open."""

    lent: Any = field(default=None, repr=False)

    @classmethod
    def of(cls, source: Any) -> Self | None:
        """None if `source` is not a connection."""
        if not callable(getattr(source, "cursor", None)):
            return None
        name = type(source).__module__.partition(".")[0].lstrip("_")
        return cls(lambda _: _twin(source), f"the {name} connection", lent=source)

    @contextmanager
    def session(self, *, read_only: bool) -> Iterator[Session]:
        with self.errors("connect to"):
            connection = self.connect(read_only) if self.lent is None else self.lent
        session = Session(unpooled(connection))
        try:
            yield session
        finally:
            if self.lent is None and not session.busy:  # some drivers crash if closed during a call
                close_quietly(connection)

    def cancellably(self, connection: Session, work: Callable[[], T]) -> T:
        if "sqlite3" in packages_of(connection.connection):
            return _on_this_thread(connection.connection, work)
        return super().cancellably(connection, work)

    def batches(self, connection: Session, sql: str, parameters: Parameters, needed: Needed) -> Batches:
        session, packages = connection, packages_of(connection.connection)
        session.busy = True
        try:
            session.mysql_id = _mysql_id(session.connection) if packages & _MYSQL else None
            yield from self._tables(session, sql, parameters, needed)
        finally:
            session.busy = False

    def _tables(self, session: Session, sql: str, parameters: Parameters, needed: Needed) -> Batches:
        packages = packages_of(session.connection)
        if "duckdb" in packages:
            yield from duckdb.batches(session.connection, sql, parameters)
        elif "psycopg" in packages:
            yield from postgres.batches(session.connection, sql, parameters, needed)
        else:
            cursor = session.cursor = _streaming_cursor(session.connection)
            try:
                # Without parameters, drivers leave a % in the query alone.
                cursor.execute(*([sql] if parameters is None else [sql, parameters]))
                is_adbc = hasattr(cursor, "adbc_cancel")
                tables = _adbc_tables(cursor) if is_adbc else from_cursor(cursor, array_of, needed)
                yield from map(in_utc, tables)
            finally:
                close_quietly(cursor)

    def cancel(self, connection: Session) -> None:
        driver, cursor = connection.connection, connection.cursor
        if connection.mysql_id is not None:
            with closing(self.connect(True)) as other, closing(other.cursor()) as killer:
                killer.execute(f"KILL QUERY {connection.mysql_id}")
        elif "snowflake" in packages_of(driver):
            snowflake.cancel(driver)
        else:
            ways = [(cursor, "adbc_cancel"), (cursor, "cancel"), (driver, "cancel"), (driver, "interrupt")]
            methods = [getattr(owner, name) for owner, name in ways if hasattr(owner, name)]
            if not methods:
                raise NotImplementedError
            methods[0]()

    def is_outage(self, error: Exception) -> bool:
        error = getattr(error, "orig", None) or error  # SQLAlchemy wraps the driver's
        packages = packages_of(error)
        if packages & _MYSQL:  # these and SQLite call even a misspelt column an OperationalError
            return (getattr(error, "errno", None) or next(iter(error.args), None)) in _MYSQL_OUTAGES
        if "sqlite3" in packages:
            return any(sign in str(error) for sign in ("is locked", "disk I/O", "interrupted"))
        if "duckdb" in packages:
            return duckdb.is_outage(error)
        names = " ".join(kind.__name__ for kind in type(error).__mro__)
        return "ConnectionError" in names or "Timeout" in names or postgres.is_outage(error)


def packages_of(thing: object) -> set[str]:
    """The packages that define its class and the bases of that."""
    return {kind.__module__.partition(".")[0].lstrip("_") for kind in type(thing).__mro__}


def unpooled(connection: Any) -> Any:
    return connection.dbapi_connection if "sqlalchemy" in packages_of(connection) else connection


def _mysql_id(connection: Any) -> int:
    ask = getattr(connection, "thread_id", None)
    return int(ask() if callable(ask) else connection.connection_id)


def _twin(connection: Any) -> Any:
    """A second connection with the same login, which MySQL needs for cancelling. Only PyMySQL keeps it."""
    if "pymysql" not in packages_of(connection):
        raise NotImplementedError
    login = {name: getattr(connection, name) for name in ("host", "port", "unix_socket", "user", "password")}
    needs_tls = getattr(connection, "_ssl_required", connection.ssl)  # else it is only preferred
    return import_module("pymysql").connect(**login, ssl=connection.ctx if needs_tls else None)


def _streaming_cursor(connection: Any) -> Any:
    """The default cursors of these drivers fetch the whole result at once."""
    packages = packages_of(connection)
    for package in packages & {"MySQLdb", "pymysql"}:
        return connection.cursor(import_module(f"{package}.cursors").SSCursor)
    if packages & _MYSQL:
        return connection.cursor(buffered=False)
    if "psycopg2" in packages:
        return connection.cursor(f"friedman_ops_{uuid4().hex}", withhold=connection.autocommit)
    return connection.cursor()


def close_quietly(thing: Any) -> None:
    with suppress(Exception):  # after a failed query this may fail too, and would hide the cause
        thing.close()


def _adbc_tables(cursor: Any) -> Batches:
    import pyarrow as pa

    with cursor.fetch_record_batch() as reader:
        for batch in reader:
            yield pa.table(batch)
        yield reader.schema.empty_table()


def array_of(column: Sequence[Any], values: Sequence[Any]) -> "pa.Array":
    """DB-API's type codes mean something else in each driver, so the values decide."""
    import pyarrow as pa

    if isinstance(next((value for value in values if value is not None), None), UUID):
        values = [value and str(value) for value in values]
    try:
        try:
            return pa.array(values)
        except OverflowError:  # an unsigned 64-bit integer
            return pa.array(values, pa.decimal128(MAX_DIGITS))
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise unrepresentable(column[0], str(error)) from None


def _on_this_thread(connection: Any, work: Callable[[], T]) -> T:
    """A SQLite connection belongs to one thread, so the query itself stops to look for interruptions."""
    caught: list[BaseException] = []

    def watch() -> Generator[bool, None, None]:
        """A generator resumes inside its `try`. A function would meet a signal before its first line."""
        try:
            while True:
                yield False
                checkpoint()
        except GeneratorExit:
            return
        except BaseException as interruption:  # SQLite would swallow it
            caught.append(interruption)
            yield True

    watcher = watch()
    next(watcher)
    connection.set_progress_handler(watcher.__next__, _SQLITE_STEPS)
    try:
        return work()
    finally:
        connection.set_progress_handler(None, 0)
        if caught:
            raise caught[0]
