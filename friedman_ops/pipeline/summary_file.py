"""The saved form of a summary: one Parquet row in which every column is a list. See docs/scale.md."""

import json
import re
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass
from hashlib import sha256
from io import BytesIO

import numpy as np
import polars as pl

from friedman_ops.errors import DataError
from friedman_ops.options import Columns, Options
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.ranking.layout import Layout
from friedman_ops.stats import summation
from friedman_ops.stats.sums import MERGING, MetricSums

FORMAT_VERSION = 1

_HEADER_KEY = "friedman_ops.summary"
_UNSEALED = b"friedman-sha256:" + b"0" * 64
_SEAL = re.compile(rb"friedman-sha256:[0-9a-f]{64}")


@dataclass(frozen=True)
class About:
    columns: Columns
    options: Options
    schema: pl.Schema
    files: int
    window: tuple[str | None, str | None]
    note: str  # for whoever wrote the file


def encode(group_sums: GroupSums, about: About) -> bytes:
    lists = {f"by.{i}": column for i, column in enumerate(group_sums.groups)}
    lists["treatments"] = group_sums.treatments
    arrays = {
        "seen": group_sums.seen,
        "k": group_sums.layout.k,
        "slot_treatment": group_sums.layout.treatment,
    }
    for i, metric in enumerate(about.columns.metrics):
        arrays |= {f"sums.{i}.{name}": array for name, array in group_sums.metrics[metric].filled().items()}
    lists |= {name: pl.Series(array.ravel()) for name, array in arrays.items()}
    header = {
        "format_version": FORMAT_VERSION,
        "columns": asdict(about.columns),
        "options": about.options.to_json(),
        "schema": schema_to_text(about.schema),
        "files": about.files,
        "window": about.window,
        "note": about.note,
        "rows": group_sums.rows,
        "ignored": dict(group_sums.ignored),
        "matched": group_sums.matched,
    }
    file = BytesIO()
    pl.DataFrame([column.implode().alias(name) for name, column in lists.items()]).write_parquet(
        file,
        statistics=False,
        metadata={_HEADER_KEY: json.dumps(header), f"{_HEADER_KEY}.seal": _UNSEALED.decode()},
    )
    # Parquet readers do not notice flipped bits, so the file carries a checksum of all its other bytes.
    before, _, after = file.getvalue().rpartition(_UNSEALED)
    return before + _seal(before, after) + after


def decode(data: bytes, name: str) -> tuple[GroupSums, About]:
    seal = _SEAL.match(data, max(data.rfind(_UNSEALED[:-64]), 0))
    if seal is None or seal[0] != _seal(data[: seal.start()], data[seal.end() :]):
        raise DataError(f"{name} is damaged or is not a saved summary. Summarize its rows again.")
    header = json.loads(pl.read_parquet_metadata(BytesIO(data))[_HEADER_KEY])
    if header["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{name} has summary format {header['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade friedman-ops."
        )
    columns = Columns.of(**header["columns"])
    lists = {column.name: column[0] for column in pl.read_parquet(BytesIO(data))}
    fields: list[dict[str, np.ndarray]] = [{} for _ in columns.metrics]
    for key, column in lists.items():
        if key.startswith("sums."):
            _, metric, field = key.split(".")
            array = column.to_numpy(writable=True)
            fields[int(metric)][field] = (
                array.reshape(-1, summation.WIDTH) if MERGING[field] == "real" else array
            )
    group_sums = GroupSums(
        groups=[lists[f"by.{i}"] for i in range(len(columns.by))],
        treatments=lists["treatments"],
        layout=Layout(lists["k"].to_numpy(), lists["slot_treatment"].to_numpy()),
        metrics={metric: MetricSums(**own) for metric, own in zip(columns.metrics, fields, strict=True)},
        rows=header["rows"],
        ignored=header["ignored"],
        matched=header["matched"],
        seen=lists["seen"].to_numpy(),
    )
    schema, options = schema_from_text(header["schema"]), Options.of(header["options"])
    return group_sums, About(
        columns, options, schema, header["files"], tuple(header["window"]), header["note"]
    )


def _seal(before: bytes, after: bytes) -> bytes:
    return _UNSEALED[:-64] + sha256(before + after).hexdigest().encode()


def schema_to_text(schema: pl.Schema) -> str:
    """An empty Parquet file in Base64: a form of the types that no Polars release changes."""
    file = BytesIO()
    pl.DataFrame([pl.Series(str(i), dtype=kind) for i, kind in enumerate(schema.values())]).write_parquet(
        file
    )
    return json.dumps([schema.names(), b64encode(file.getvalue()).decode()])


def schema_from_text(text: str) -> pl.Schema:
    names, file = json.loads(text)
    return pl.Schema(zip(names, pl.read_parquet_schema(BytesIO(b64decode(file))).values(), strict=True))
