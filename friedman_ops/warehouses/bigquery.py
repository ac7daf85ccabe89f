"""BigQuery. Rows are loaded into expiring tables, and one script without DDL moves them in."""

import io
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, ClassVar

from friedman_ops.connections.bigquery import BigQuery
from friedman_ops.connections.cancelling import cancellably
from friedman_ops.connections.failures import patiently
from friedman_ops.errors import OptionError, import_extra
from friedman_ops.runtime.interrupts import checkpoint, interruptibly
from friedman_ops.warehouses.columns import Place
from friedman_ops.warehouses.records import Tables
from friedman_ops.warehouses.staged import StagedWarehouse
from friedman_ops.warehouses.stored_format import ESSENTIAL_TABLES, Kind, kinds_of, portable

_STAGING_LIFE = timedelta(hours=6)
_LEGACY_TYPES = {"INTEGER": "INT64", "FLOAT": "FLOAT64", "BOOLEAN": "BOOL"}  # as the tables API spells them


class BigQueryWarehouse(StagedWarehouse):
    target: BigQuery

    types: ClassVar[Mapping[Kind, str]] = {
        "text": "STRING",
        "integer": "INT64",
        "real": "FLOAT64",
        "boolean": "BOOL",
        "date": "DATE",
        "timestamp": "DATETIME",
        "timestamptz": "TIMESTAMP",
    }
    placeholder = "@{}"
    default_schema = ""

    def column_name(self, name: str) -> str:
        return portable(name)

    def _table_name(self, table: str) -> str:
        return portable(super()._table_name(table))

    def _start(self, *, writing: bool) -> None:
        self.schema = self.schema or self.target.schema
        if not self.schema or not re.fullmatch(r"\w+", self.schema, re.ASCII):
            raise OptionError(
                f"BigQuery needs a dataset, named in letters, digits and underscores, not {self.schema!r}. "
                "Give it as schema, or in bigquery://project/dataset."
            )
        self._api = import_extra("google.cloud.bigquery", "bigquery")
        self._errors = import_extra("google.api_core.exceptions", "bigquery")
        self._dataset = self._api.DatasetReference(self.connection.project, self.schema)

    def _catalog_rows(self, names: Sequence[str]) -> Iterable[tuple[str, str, str, str | None]]:
        needed = [self._table_name(table) for table in ESSENTIAL_TABLES]
        for name in names:
            with suppress(self._errors.NotFound, *(() if name in needed else [self._errors.Forbidden])):
                for field in self.connection.get_table(self._dataset.table(name)).schema:
                    type_ = _LEGACY_TYPES.get(field.field_type, field.field_type)
                    yield name, field.name, "ARRAY" if field.mode == "REPEATED" else type_, field.description

    def _extend(self, table: str, columns: Sequence[Place]) -> None:
        super()._extend(table, columns)
        # In BigQuery the tables API now shows the new columns. Its emulator has to be told of them.
        shown = self.connection.get_table(self._dataset.table(self._table_name(table)))
        present = {field.name.lower() for field in shown.schema}
        if unseen := {place.name: place.kind for place in columns if place.key not in present}:
            shown.schema = [*shown.schema, *self._fields(unseen)]
            self.connection.update_table(shown, ["schema"])

    def _comment(self, table: str, comments: Mapping[str, str]) -> None:
        """In one request, since BigQuery allows a table only a few changes in ten seconds."""
        stored = self.connection.get_table(self._dataset.table(self._table_name(table)))
        stored.schema = [
            self._api.SchemaField.from_api_repr(field.to_api_repr() | {"description": comments[field.name]})
            if field.name in comments and not field.description
            else field
            for field in stored.schema
        ]
        self.connection.update_table(stored, ["schema"])

    def _partition(self, column: str, kind: str) -> str:
        return f"CAST({column} AS STRING)" if kind == "real" else column  # BigQuery refuses FLOAT64 there

    def _definition(self, view: str) -> str | None:
        views = self._quote(f"{self.connection.project}.{self.schema}.INFORMATION_SCHEMA.VIEWS")
        query = f"SELECT view_definition FROM {views} AS v"
        found = self._query(f"{query} WHERE table_name = @name", {"name": self._table_name(view)})
        return next(iter(found.to_series()), None)

    def _create_schema(self) -> None:
        try:
            self.connection.get_dataset(self._dataset)
        except self._errors.NotFound:
            self.connection.create_dataset(self._dataset, exists_ok=True)

    def _creation(self, table: str, columns: str) -> list[str]:
        return [f"CREATE TABLE IF NOT EXISTS {self._table(table)} ({columns}) CLUSTER BY evaluation, as_of"]

    @contextmanager
    def _staged(self, tables: Tables) -> Iterator[dict[str, str]]:
        suffix = secrets.token_hex(8)
        names = {table: f"{table}_staging_{suffix}" for table in tables}
        with ExitStack() as cleanup:
            for table, frame in tables.items():
                checkpoint()
                fields = self._fields(kinds_of(frame))
                staging = self._api.Table(self._dataset.table(self._table_name(names[table])), fields)
                staging.expires = datetime.now(UTC) + _STAGING_LIFE
                self.connection.create_table(staging, exists_ok=True)
                cleanup.callback(self._drop, staging)
                file = io.BytesIO()
                frame.write_parquet(file, compression="snappy")
                config = self._api.LoadJobConfig(source_format="PARQUET", schema=fields)
                upload = self.connection.load_table_from_file
                job = interruptibly(partial(upload, file, staging, rewind=True, job_config=config))
                cancellably(job.result, job.cancel)
            yield {table: self._table(name) for table, name in names.items()}

    def _drop(self, staging: Any) -> None:
        with suppress(self._errors.GoogleAPIError):  # it expires anyway
            self.connection.delete_table(staging, not_found_ok=True)

    def _transact(self, statements: Sequence[str]) -> None:
        script = ";\n".join(["BEGIN TRANSACTION", *statements, "COMMIT TRANSACTION;"])
        # BigQuery cancels a transaction that changes a table at the same time as another.
        patiently(lambda: self._execute(script), self.target.is_conflict)

    def _execute(self, sql: str, parameters: Mapping[str, Any] | None = None) -> None:
        self.target.run(self.connection, sql, parameters)

    def _fields(self, kinds: Mapping[str, Kind]) -> list[Any]:
        return [self._api.SchemaField(name, self.types[kind]) for name, kind in kinds.items()]

    def _quote(self, name: str) -> str:
        return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"

    def _container(self) -> str:
        return f"{self._quote(self.connection.project)}.{super()._container()}"
