"""The wanted columns of a Spark DataFrame, in forms that Spark and Polars compare alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self

import pyarrow as pa
from pyspark.sql import types

from friedman_ops.errors import SchemaError
from friedman_ops.pipeline.job import Job
from friedman_ops.sources.arrow import check_unique
from friedman_ops.sources.conditions import conditions_of, names_in
from friedman_ops.sources.contract import check_present, find_path
from friedman_ops.spark.executor import NAME

_BYTEWISE = "UTF8_BINARY"


def is_connect(frame: Any) -> bool:
    return type(frame).__module__.startswith("pyspark.sql.connect.")


def _functions(frame: Any) -> Any:
    """`pyspark.sql.functions` chooses by a setting of the process, which need not suit this frame."""
    return import_module("pyspark.sql.connect.functions" if is_connect(frame) else "pyspark.sql.functions")


@dataclass(frozen=True)
class Selection:
    frame: Any  # its columns are numbered, because Spark ignores the case of names and splits them at dots
    sample: pa.Table  # the same columns under their own names, without rows

    @classmethod
    def of(cls, frame: Any, job: Job) -> Self:
        wanted = list(dict.fromkeys(job.read_columns.required + names_in(conditions_of(job.read_filter))))
        schema = frame.schema
        paths = {name: path for name in wanted if (path := find_path(name, schema, _fields))}
        check_present(wanted, list(dict.fromkeys([*schema.names, *paths])), NAME)
        check_unique(schema.names, [path[0] for path in paths.values()], NAME)
        columns = [_column(frame, name, path).alias(f"c{i}") for i, (name, path) in enumerate(paths.items())]
        selected = frame.toDF(*(f"source{i}" for i in range(len(schema)))).select(*columns)
        kinds = [_in_utc(field.type) for field in selected.limit(0).toArrow().schema]
        return cls(selected, pa.schema(zip(wanted, kinds, strict=True)).empty_table())

    @property
    def functions(self) -> Any:
        return _functions(self.frame)

    def column(self, name: str) -> Any:
        return self.functions.col(f"c{self.sample.column_names.index(name)}")

    def kind(self, name: str) -> pa.DataType:
        return self.sample.schema.field(name).type

    def shuffled(self, rows: Any, keys: Sequence[str] | None) -> Any:
        """Rows that agree in the keys end up in one partition. With None they may stay where they are."""
        if keys is None:
            return rows
        return rows.repartition(*map(self._key, keys)) if keys else rows.repartition(1)

    def _key(self, name: str) -> Any:
        """To this package NaN is null and -0.0 is 0.0, so they must get the same hash."""
        column = self.column(name)
        if not pa.types.is_floating(self.kind(name)):
            return column
        return self.functions.when(column == 0, 0.0).when(~self.functions.isnan(column), column)


def _fields(node: Any) -> Mapping[str, Any]:
    return {field.name: field.dataType for field in node} if isinstance(node, types.StructType) else {}


def _column(frame: Any, name: str, path: Sequence[str]) -> Any:
    functions, schema = _functions(frame), frame.schema
    column, kind = functions.col(f"source{schema.names.index(path[0])}"), _fields(schema)[path[0]]
    for step in path[1:]:
        column, kind = column.getField(step), _fields(kind)[step]
    if isinstance(kind, types.StringType) and kind.collation != _BYTEWISE:
        return functions.collate(column, _BYTEWISE)
    if isinstance(kind, types.CharType | types.VarcharType):
        return column.cast("string")
    if isinstance(kind, types.YearMonthIntervalType | types.CalendarIntervalType | types.VariantType):
        raise SchemaError(
            f"Column {name!r} of {NAME} has type {kind.simpleString()}, which cannot be read. Cast it to a "
            "number or to text."
        )
    return column


def _in_utc(kind: pa.DataType) -> pa.DataType:
    """A timestamp is an instant, which Spark labels with the zone of the session."""
    return pa.timestamp(kind.unit, "UTC") if pa.types.is_timestamp(kind) and kind.tz else kind
