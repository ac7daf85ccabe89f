"""Snowflake, through its Python connector."""

import json
from contextlib import suppress
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Any, Self

from friedman_ops.connections import uris
from friedman_ops.connections.base import Batches, Database, Parameters
from friedman_ops.connections.batches import Needed
from friedman_ops.errors import OptionError, import_extra

if TYPE_CHECKING:
    import pyarrow as pa

# A cancelled statement, too many waiters for a lock, a statement timeout, an expired session.
_OUTAGE_CODES = (604, 625, 630, 390112, 390114)


class Snowflake(Database):
    uri_form = "snowflake://user:password@account/database/schema?warehouse=name&role=name"

    @classmethod
    def from_uri(cls, uri: str) -> Self:
        parts = uris.parse(uri, cls.uri_form)
        if not parts.server or len(parts.path) > 2:
            raise OptionError(f"A Snowflake URI has the form {cls.uri_form}.")
        named = dict(zip(("database", "schema"), parts.path, strict=False))
        given = {"account": parts.server, "user": parts.user, "password": parts.password} | named
        settings = {key: value for key, value in given.items() if value} | parts.query
        return cls(
            partial(_connect, settings),
            f"snowflake://{parts.server}",
            settings.get("database"),
            settings.get("schema"),
            parts.secrets,
        )

    def _open(self, read_only: bool) -> Any:
        connection = self.connect(read_only)
        # Otherwise NUMBER(p, s) arrives as a float. The connector's setter really has this name.
        connection.arrow_number_to_decimal_setter = True
        return connection

    def batches(self, connection: Any, sql: str, parameters: Parameters, needed: Needed) -> Batches:
        with connection.cursor() as cursor:
            cursor.execute(sql, parameters)
            # In nanoseconds, the year 9999 overflows. Older connectors lack the option.
            options = {"force_microsecond_precision": True}
            if not options.keys() <= signature(cursor.fetch_arrow_batches).parameters.keys():
                options = {}
            if cursor.rowcount:
                yield from map(_steady, cursor.fetch_arrow_batches(**options))
            else:
                yield _steady(cursor.fetch_arrow_all(force_return_table=True, **options))

    def cancel(self, connection: Any) -> None:
        cancel(connection)

    def is_outage(self, error: Exception) -> bool:
        errors = import_extra("snowflake.connector.errors", "snowflake")
        transient = (
            errors.OperationalError,
            errors.InternalServerError,
            errors.ServiceUnavailableError,
            errors.GatewayTimeoutError,
            errors.BadGatewayError,
            errors.RequestTimeoutError,
            errors.OtherHTTPRetryableError,
            ConnectionError,
            TimeoutError,
        )
        return isinstance(error, transient) or getattr(error, "errno", None) in _OUTAGE_CODES


def cancel(connection: Any) -> None:
    """A query has no id until it returns, so it is found by its session."""
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT SYSTEM$CANCEL_ALL_QUERIES({int(connection.session_id)})")


def _steady(table: "pa.Table") -> "pa.Table":
    """Snowflake picks integer widths and time units by the values, and time zones by the session."""
    import pyarrow as pa

    for index, field in enumerate(table.schema):
        if pa.types.is_integer(field.type):
            table = table.set_column(index, field.name, table.column(index).cast(pa.int64()))
        elif pa.types.is_timestamp(field.type):
            kind = pa.timestamp("us", "UTC" if field.type.tz else None)
            table = table.set_column(index, field.name, table.column(index).cast(kind, safe=False))
    return table


def _connect(settings: dict[str, str], read_only: bool) -> Any:
    connector = import_extra("snowflake.connector", "snowflake")
    known = connector.connection.DEFAULT_CONFIGURATION
    arguments: dict[str, Any] = dict(settings)
    for key, value in settings.items():
        # A URI holds only text; the connector also takes numbers, flags and mappings.
        kinds = known[key][1] if key in known else str
        if not isinstance(value, kinds):
            with suppress(ValueError):
                arguments[key] = json.loads(value.lower() if value in ("True", "False") else value)
    return connector.connect(**arguments)
