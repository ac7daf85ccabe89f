"""Snowflake, through its Python connector."""

import json
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from friedman_ops.connections import uris
from friedman_ops.connections.base import Database, Parameters
from friedman_ops.errors import OptionError, import_extra

if TYPE_CHECKING:
    import pyarrow as pa

# Too many waiters for a lock, a statement timeout, an expired session.
_OUTAGE_CODES = (625, 630, 390112, 390114)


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

    def query(self, connection: Any, sql: str, parameters: Parameters = None) -> "pa.Table":
        import pyarrow as pa

        with connection.cursor() as cursor:
            table = cursor.execute(sql, parameters).fetch_arrow_all(force_return_table=True)
        return table.cast(pa.schema([field.with_type(_steady(field.type)) for field in table.schema]))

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


def _steady(kind: "pa.DataType") -> "pa.DataType":
    """Snowflake picks integer widths by the values, and time zones by the session."""
    import pyarrow as pa

    if pa.types.is_integer(kind):
        return pa.int64()
    return pa.timestamp(kind.unit, "UTC") if getattr(kind, "tz", None) else kind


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
