"""BigQuery, through Google's client."""

import os
from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Any, Self

from friedman_ops.connections import uris
from friedman_ops.connections.base import Batches, Database, Parameters
from friedman_ops.connections.batches import Needed
from friedman_ops.connections.cancelling import cancellably
from friedman_ops.errors import DataError, OptionError, import_extra

# In this order, because a bool is an int and a datetime is a date.
_PARAMETER_TYPES = {
    bool: "BOOL",
    int: "INT64",
    float: "FLOAT64",
    Decimal: "NUMERIC",
    datetime: "TIMESTAMP",
    date: "DATE",
    bytes: "BYTES",
    str: "STRING",
}
_CONFLICTS = ("concurrent update", "could not serialize access")
_TRANSIENT_REASONS = {"backendError", "internalError", "jobBackendError", "rateLimitExceeded"}


class BigQuery(Database):
    """Its `catalog` is the project, its `schema` the dataset, and a connection is a `Client`."""

    uri_form = "bigquery://project/dataset"

    @classmethod
    def from_uri(cls, uri: str) -> Self:
        parts = uris.parse(uri, cls.uri_form)
        if not parts.server or parts.user or len(parts.path) > 1 or set(parts.query) - {"location"}:
            raise OptionError(f"A BigQuery URI has the form {cls.uri_form}, with ?location=name if needed.")
        connect = partial(_connect, parts.server, parts.query.get("location"))
        return cls(connect, "bigquery", parts.server, parts.path[0] if parts.path else None)

    def __str__(self) -> str:
        return "bigquery://" + "/".join(filter(None, (self.catalog, self.schema)))

    def run(self, client: Any, sql: str, parameters: Parameters = None) -> Any:
        """Run a statement or a script to its end."""
        bigquery = import_extra("google.cloud.bigquery", "bigquery")
        pairs = (
            parameters.items() if isinstance(parameters, Mapping) else [(None, v) for v in parameters or ()]
        )
        config = bigquery.QueryJobConfig(query_parameters=[_parameter(bigquery, *pair) for pair in pairs])
        if self.schema:
            config.default_dataset = f"{client.project}.{self.schema}"
        jobs: list[Any] = []

        def work() -> Any:
            jobs.append(client.query(sql, job_config=config))
            return jobs[0].result()

        return cancellably(work, lambda: [job.cancel() for job in jobs])

    def batches(self, connection: Any, sql: str, parameters: Parameters, needed: Needed) -> Batches:
        import pyarrow as pa

        rows = self.run(connection, sql, parameters)
        # The Storage Read API would need a permission, and an endpoint, of its own.
        pages = (
            rows.to_arrow_iterable() if rows.total_rows else [rows.to_arrow(create_bqstorage_client=False)]
        )
        for page in pages:
            for field in page.schema:
                if pa.types.is_decimal256(field.type) and needed(field.name):
                    raise DataError(
                        f"Column {field.name!r} of the query is BIGNUMERIC, which has more digits than "
                        "Polars holds. Cast it in the query to NUMERIC, FLOAT64 or STRING."
                    )
            # Without Google's field metadata, which makes DATETIME an extension type that Polars cannot use.
            yield pa.table(page.columns, names=page.schema.names)

    def cancel(self, connection: Any) -> None:
        """A job does not belong to a connection, so `run` cancels its own."""

    def is_conflict(self, error: Exception) -> bool:
        return any(sign in str(error).lower() for sign in _CONFLICTS)

    def is_outage(self, error: Exception) -> bool:
        api = import_extra("google.api_core.exceptions", "bigquery")
        auth = import_extra("google.auth.exceptions", "bigquery")
        http = import_extra("requests.exceptions", "bigquery")
        down = (api.ServerError, api.TooManyRequests, api.RetryError, auth.TransportError)
        details = error.errors if isinstance(error, api.GoogleAPICallError) else ()
        return (
            isinstance(error, (*down, http.ConnectionError, http.Timeout, TimeoutError))
            or any(isinstance(item, dict) and item.get("reason") in _TRANSIENT_REASONS for item in details)
            or self.is_conflict(error)
        )


def _parameter(bigquery: Any, name: str | None, value: object) -> Any:
    if isinstance(value, list | tuple):
        return bigquery.ArrayQueryParameter(name, _type_of(value[0] if value else ""), list(value))
    return bigquery.ScalarQueryParameter(name, _type_of(value), value)


def _type_of(value: object) -> str:
    if isinstance(value, datetime) and value.tzinfo is None:
        return "DATETIME"
    for kind, name in _PARAMETER_TYPES.items():
        if isinstance(value, kind):
            return name
    raise OptionError(
        f"BigQuery cannot tell the type of a {type(value).__name__} parameter. "
        "Give text, a number, a flag, a date or a datetime, or a list of one of these."
    )


def _connect(project: str, location: str | None, read_only: bool) -> Any:
    bigquery = import_extra("google.cloud.bigquery", "bigquery")
    credentials = None
    if os.environ.get("BIGQUERY_EMULATOR_HOST"):  # the client then talks to it; real tokens must not go there
        credentials = import_extra("google.auth.credentials", "bigquery").AnonymousCredentials()
    return bigquery.Client(project=project, location=location, credentials=credentials)
