"""What every SQL database offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from friedman_ops.connections.batches import Needed, common_schema, every_column
from friedman_ops.connections.cancelling import cancellably
from friedman_ops.connections.failures import translated
from friedman_ops.errors import FriedmanError, WarehouseError
from friedman_ops.runtime.interrupts import interruptibly

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")
Parameters = Mapping[str, Any] | Sequence[Any] | None
Batches = Generator["pa.Table", None, None]


@dataclass(frozen=True)
class Queryable(ABC):
    """A way to connect and to run a query. Making one opens nothing."""

    connect: Callable[[bool], Any] = field(repr=False)  # given read_only, returns the driver's connection
    namespace: str  # the server as OpenLineage names it, free of secrets
    catalog: str | None = None
    schema: str | None = None
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @abstractmethod
    def batches(self, connection: Any, sql: str, parameters: Parameters, needed: Needed) -> Batches:
        """The result as one or more tables, each small enough to hold in memory."""

    @abstractmethod
    def cancel(self, connection: Any) -> None:
        """Stop the statement that another thread is running on this connection."""

    @abstractmethod
    def is_outage(self, error: Exception) -> bool:
        """Whether trying again later could cure a driver's error."""

    def __str__(self) -> str:
        return "/".join(filter(None, (self.namespace, self.catalog)))

    def errors(
        self, action: str, refusal: type[FriedmanError] = WarehouseError
    ) -> AbstractContextManager[None]:
        return translated(f"{action} {self}", self.secrets, self.is_outage, refusal)

    def cancellably(self, connection: Any, work: Callable[[], T]) -> T:
        """Run statements on the connection, so that an interruption stops them on the server."""
        return cancellably(work, lambda: self.cancel(connection))

    def query(self, connection: Any, sql: str, parameters: Parameters = None) -> "pa.Table":
        import pyarrow as pa

        batches = self.batches(connection, sql, parameters, every_column)
        tables = self.cancellably(connection, lambda: list(batches))
        schema = common_schema(table.schema for table in tables)
        return pa.concat_tables(table.cast(schema) for table in tables)

    @abstractmethod
    def session(self, *, read_only: bool) -> AbstractContextManager[Any]:
        """A connection. Nothing is committed on leaving."""


class Database(Queryable):
    """A database whose dialect is known, so that it has a URI and can be a warehouse too."""

    uri_form: ClassVar[str]

    @classmethod
    @abstractmethod
    def from_uri(cls, uri: str) -> Self: ...

    @contextmanager
    def session(self, *, read_only: bool) -> Iterator[Any]:
        with self.errors("connect to"):
            connection = interruptibly(lambda: self._open(read_only))
        try:
            yield connection
        except BaseException:
            with suppress(Exception):  # a broken connection must not hide what broke it
                connection.close()
            raise
        connection.close()

    def _open(self, read_only: bool) -> Any:
        return self.connect(read_only)
