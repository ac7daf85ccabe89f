"""What every SQL database offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

from friedman_ops.connections.failures import translated
from friedman_ops.errors import FriedmanError, WarehouseError

if TYPE_CHECKING:
    import pyarrow as pa

Parameters = Mapping[str, Any] | Sequence[Any] | None


@dataclass(frozen=True)
class Database(ABC):
    """A dialect and a way to connect. Making one opens nothing."""

    uri_form: ClassVar[str]

    connect: Callable[[bool], Any] = field(repr=False)  # given read_only, returns the driver's connection
    namespace: str  # the server as OpenLineage names it, free of secrets
    catalog: str | None = None
    schema: str | None = None
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    @abstractmethod
    def from_uri(cls, uri: str) -> Self: ...

    @abstractmethod
    def query(self, connection: Any, sql: str, parameters: Parameters = None) -> "pa.Table": ...

    @abstractmethod
    def is_outage(self, error: Exception) -> bool:
        """Whether trying again later could cure a driver's error."""

    def __str__(self) -> str:
        return "/".join(filter(None, (self.namespace, self.catalog)))

    def errors(
        self, action: str, refusal: type[FriedmanError] = WarehouseError
    ) -> AbstractContextManager[None]:
        return translated(f"{action} {self}", self.secrets, self.is_outage, refusal)

    @contextmanager
    def session(self, *, read_only: bool) -> Iterator[Any]:
        """A connection. Closing it rolls back whatever was not committed."""
        with self.errors("connect to"):
            connection = self._open(read_only)
        with closing(connection):
            yield connection

    def _open(self, read_only: bool) -> Any:
        return self.connect(read_only)
