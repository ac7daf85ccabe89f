"""One type for a column that has several, and casts to it that neither merge keys nor reorder values."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import polars as pl

from friedman_ops.errors import DataError, SchemaError, warn
from friedman_ops.options import Columns
from friedman_ops.ranking.safe_names import unnamed_columns

_SIGNED = {8: pl.Int8(), 16: pl.Int16(), 32: pl.Int32(), 64: pl.Int64(), 128: pl.Int128()}
_UNSIGNED = {8: pl.UInt8(), 16: pl.UInt16(), 32: pl.UInt32(), 64: pl.UInt64(), 128: pl.UInt128()}
_BITS: dict[pl.DataType, int] = {
    dtype: bits for widths in (_SIGNED, _UNSIGNED) for bits, dtype in widths.items()
}
_MANTISSA_BITS = {pl.Float16: 11, pl.Float32: 24, pl.Float64: 53}
_FLOAT_DIGITS = 15  # any decimal this short has a Float64 of its own
_UNITS = ("ms", "us", "ns")


def unify(schemas: Mapping[str, pl.Schema], columns: Columns) -> pl.Schema:
    """Types for those required columns that the schemas have. The mapping's keys name them in errors.

    Neither the order of the schemas nor unifying some of them first changes the result.
    """
    unified: dict[str, pl.DataType] = {}
    # Wide columns are compared with each other, so they share one type.
    alone = [(name,) for name in columns.required if name not in columns.wide]
    for names in [*alone, columns.wide]:
        found: dict[pl.DataType, str] = {}
        present = set()
        for where in sorted(schemas):
            for name in names:
                if name in schemas[where]:
                    present.add(name)
                    found.setdefault(schemas[where][name], f"{name!r} of {where}")
        if present:
            try:
                common = _common(found, is_key=names[0] not in columns.measured)
            except SchemaError:
                if names[0] in columns.keys + columns.measured:
                    raise
                common = pl.String()  # a time column, or answers in words: text holds every kind
            if names[0] == columns.treatment and common == pl.String:
                _warn_of_lost_order(found)
            unified |= dict.fromkeys(present, common)
    return pl.Schema({name: unified[name] for name in columns.required if name in unified})


def conform(frame: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """Cast those of the schema's columns that the frame has. A value that would change is a `DataError`."""
    if all(schema.get(name, dtype) == dtype for name, dtype in frame.schema.items()):
        return frame
    columns = unnamed_columns(frame).items()
    return pl.DataFrame({name: cast_column(name, own, schema.get(name, own.dtype)) for name, own in columns})


def _common(found: Mapping[pl.DataType, str], *, is_key: bool) -> pl.DataType:
    types = [dtype for dtype in found if dtype != pl.Null]
    if len(types) < 2:
        return types[0] if types else pl.Null()
    for one, other in combinations(types, 2):
        if _kind(one, is_key) != _kind(other, is_key):
            raise SchemaError(
                f"Column {found[one]} is {one}, but column {found[other]} is {other}. {_advice(one, other)}"
            )
    if types[0].is_numeric():
        return _common_number(types, is_key)
    if not types[0].is_temporal():
        return pl.String()
    unit = max((getattr(dtype, "time_unit", "ms") for dtype in types), key=_UNITS.index)
    if types[0] == pl.Duration:
        return pl.Duration(unit)  # type: ignore[arg-type]
    zones = {getattr(dtype, "time_zone", None) for dtype in types}
    return pl.Datetime(unit, zones.pop() if len(zones) == 1 else "UTC")  # type: ignore[arg-type]


def _kind(dtype: pl.DataType, is_key: bool) -> object:
    """Types of one kind have a common type."""
    if dtype.is_numeric():
        return "number"
    if is_key and dtype.base_type() in (pl.String, pl.Categorical, pl.Enum, pl.Binary):
        return "label"
    if dtype.base_type() in (pl.Date, pl.Datetime):
        return "instant" if getattr(dtype, "time_zone", None) else "clock time"
    return "duration" if dtype == pl.Duration else dtype


def _common_number(types: Sequence[pl.DataType], is_key: bool) -> pl.DataType:
    floats = [dtype for dtype in types if dtype.is_float()]
    if floats and (not is_key or len(floats) == len(types)):
        return pl.Float64()
    if scales := [dtype.scale for dtype in types if isinstance(dtype, pl.Decimal)]:
        return pl.Decimal(38, max(scales))
    # A float key beside an integer one is an id that pandas widened to hold a null.
    integers = [pl.Int64() if dtype.is_float() else dtype for dtype in types]
    if all(dtype.is_unsigned_integer() for dtype in integers):
        return _UNSIGNED[max(_BITS[dtype] for dtype in integers)]
    # Arrow has no 128-bit integers, so UInt64 beside a signed type must fit Int64.
    needed = (_BITS[t] * (2 if t.is_unsigned_integer() and _BITS[t] < 64 else 1) for t in integers)
    return _SIGNED[max(needed)]


def _advice(one: pl.DataType, other: pl.DataType) -> str:
    if one == pl.Enum and other == pl.Enum:
        return "Their grades differ, so they have no common order. Give both the same categories."
    if {_kind(one, True), _kind(other, True)} == {"instant", "clock time"}:
        return "A time without a zone cannot be matched to one with a zone. Write both with a zone."
    return "No type holds both without a guess. Write both with one type."


def _warn_of_lost_order(found: Mapping[pl.DataType, str]) -> None:
    for dtype, where in found.items():
        if isinstance(dtype, pl.Enum) and not dtype.categories.is_sorted():
            warn(
                f"Treatment column {where} has an order that other files do not share, so unless "
                "treatments gives the order, it is alphabetical."
            )
            return


def cast_column(name: str, column: pl.Series, target: pl.DataType) -> pl.Series:
    """`conform` for one unnamed column, which an error calls `name`."""
    if column.dtype == target:
        return column
    if column.null_count() == len(column):
        return pl.Series(dtype=target).clear(len(column))
    values = column.fill_nan(None) if column.dtype.is_float() else column
    try:
        cast, exact = _convert(values, target)
    except pl.exceptions.PolarsError:
        cast, exact = values, values.is_null()
    changed = values.filter(values.is_not_null() & ~(cast.is_not_null() & exact).fill_null(False))
    if len(changed):
        raise DataError(
            f"Column {name!r} is {column.dtype} here and must become {target} to match the rest of "
            f"the input, but that cannot hold {changed[0]!r} exactly. Write it with one type throughout."
        )
    return cast


def _convert(values: pl.Series, target: pl.DataType) -> tuple[pl.Series, pl.Series | bool]:
    """The cast values, null where they do not fit, and which of the others are exact."""
    source = values.dtype
    if source.is_float():
        if target.is_float():
            return _shortest(values).cast(target), True
        whole = values.abs() < 2.0 ** _MANTISSA_BITS[source.base_type()]  # type: ignore[index]
        if target.is_integer():
            return values.cast(target, strict=False), whole & (values == values.floor())
        wide = _shortest(values)
        cast = wide.cast(target, strict=False)
        return cast, whole & (cast.cast(pl.String).cast(pl.Float64) == wide)
    if target.is_float():
        if source.is_integer():
            cast = values.cast(target)
            return cast, cast.abs() < 2.0**53
        text = values.cast(pl.String)
        digits = text.str.replace_all(r"\D", "").str.strip_chars("0").str.len_bytes()
        return text.cast(target), digits <= _FLOAT_DIGITS
    if isinstance(target, pl.Datetime) and isinstance(source, pl.Datetime) and target.time_zone:
        values = values.dt.convert_time_zone(target.time_zone)
    if source == pl.Binary or target == pl.String:
        return values.cast(target), True
    if source.base_type() in (pl.Categorical, pl.Enum):
        values = values.cast(pl.String)
    cast = values.cast(target, strict=False)
    return cast, cast.cast(values.dtype, strict=False) == values if source.is_temporal() else True


def _shortest(values: pl.Series) -> pl.Series:
    """Widen through the shortest decimal, so that 0.1 in Float32 ties with 0.1 in Float64."""
    if values.dtype == pl.Float16:  # Polars prints these with the digits of a Float32
        return pl.Series(values.to_numpy().astype("float16").astype(str)).cast(pl.Float64).fill_nan(None)
    return values if values.dtype == pl.Float64 else values.cast(pl.String).cast(pl.Float64)
