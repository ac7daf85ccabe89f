"""The saved form of sums: one Parquet row in which every column is a list, and a JSON header."""

import json
import re
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from hashlib import sha256
from io import BytesIO
from math import prod
from typing import Any

import numpy as np
import polars as pl

from friedman_ops import releases
from friedman_ops.errors import DataError
from friedman_ops.options import Columns, Options
from friedman_ops.pipeline.inventory import Inventory
from friedman_ops.pipeline.request import Request, check_same, scope_name
from friedman_ops.pipeline.run_sums import RunSums
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.ranking.layout import Layout
from friedman_ops.ranking.units import UNIT_ARRAYS, Units
from friedman_ops.runtime.kernels import Array
from friedman_ops.stats import summation
from friedman_ops.stats.sums import MERGING, MetricSums

FORMAT_VERSION = 4
# Format 4 only adds the units of clusters. It has its own number, since a reader that passed over them would
# take the blocks for independent.
_WITHOUT_CLUSTERS = 3

_HEADER_KEY = "friedman_ops.summary"
_UNSEALED = b"friedman-sha256:" + b"0" * 64
_SEAL = re.compile(rb"friedman-sha256:[0-9a-f]{64}")

_Place = list[Any]  # where an array lies: its column, its offset there, and its shape


class _Lists:
    """The columns of a file. The arrays of all scopes that have one name and type lie end to end in one."""

    def __init__(self) -> None:
        self._pieces: dict[str, list[Any]] = {}
        self._lengths = Counter[str]()

    def put(self, name: str, values: pl.Series | Array) -> _Place:
        piece = values if isinstance(values, pl.Series) else values.ravel()
        while name in self._pieces and self._pieces[name][0].dtype != piece.dtype:
            name += "'"
        self._pieces.setdefault(name, []).append(piece)
        self._lengths[name] += len(piece)
        return [name, self._lengths[name] - len(piece), list(values.shape)]

    def frame(self) -> pl.DataFrame:
        joined = {
            name: pl.concat(own) if isinstance(own[0], pl.Series) else pl.Series(np.concatenate(own))
            for name, own in self._pieces.items()
        }
        return pl.DataFrame([column.implode().alias(name) for name, column in joined.items()])


class _Stored:
    def __init__(self, data: bytes) -> None:
        self.lists: dict[str, pl.Series] = {c.name: c[0] for c in pl.read_parquet(BytesIO(data))}
        self._arrays: dict[str, Array] = {}

    def series(self, place: _Place) -> pl.Series:
        name, offset, (length,) = place
        return self.lists[name].slice(offset, length)

    def array(self, place: _Place) -> Array:
        name, offset, shape = place
        if name not in self._arrays:
            self._arrays[name] = self.lists[name].to_numpy(writable=True)
        return self._arrays[name][offset : offset + prod(shape)].reshape(shape)


def encode(sums: RunSums, about: Mapping[str, Any]) -> bytes:
    """`about` is for whoever writes the file, and comes back as part of the header."""
    lists, has_clusters = _Lists(), any(group_sums.units for group_sums in sums.scopes.values())
    header = {
        **about,
        "format_version": FORMAT_VERSION if has_clusters else _WITHOUT_CLUSTERS,
        "scopes": {name: _put_scope(group_sums, lists) for name, group_sums in sums.scopes.items()},
        "newest": {name: time.isoformat() for name, time in sums.newest.items()},
        "inventory": _put_inventory(sums.inventory, lists) if sums.inventory.groups else None,
    }
    file = BytesIO()
    lists.frame().write_parquet(
        file,
        statistics=False,
        metadata={_HEADER_KEY: json.dumps(header), f"{_HEADER_KEY}.seal": _UNSEALED.decode()},
    )
    # Parquet readers do not notice flipped bits, so the file carries a checksum of all its other bytes.
    before, _, after = file.getvalue().rpartition(_UNSEALED)
    return before + _seal(before, after) + after


def decode(data: bytes, name: str) -> tuple[RunSums, dict[str, Any]]:
    """The sums and the header. Sums that a later release has added are passed over."""
    seal = _SEAL.match(data, max(data.rfind(_UNSEALED[:-64]), 0))
    if seal is None or seal[0] != _seal(data[: seal.start()], data[seal.end() :]):
        raise DataError(f"{name} is damaged or is not a saved summary. Summarize its rows again.")
    header = json.loads(pl.read_parquet_metadata(BytesIO(data))[_HEADER_KEY])
    if header["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{name} has summary format {header['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade friedman-ops."
        )
    stored = _Stored(data)
    if header["format_version"] == 1:
        header |= {
            "scopes": {scope_name({}): _format_1_scope(header, stored)},
            "newest": {},
            "inventory": None,
            "slices": [],
            "entries": [],
            "from_format_1": True,
        }
    sums = RunSums.restored(
        {scope: _get_scope(places, stored) for scope, places in header["scopes"].items()},
        {scope: datetime.fromisoformat(text) for scope, text in header["newest"].items()},
        None if header["inventory"] is None else _get_inventory(header["inventory"], stored),
    )
    return sums, header


def options_across_formats(ours: Request, theirs: Request, number: int) -> Options | None:
    """The options of a merge in which only one side goes back to format 1. None for any other merge.

    That format lacks the later options, and does not record whether one was named or left at its default. So
    the two must agree only in what it can tell, and the newer side has the last word.
    """
    if ours.from_format_1 == theirs.from_format_1:
        return None
    own, other = (releases.options_to_merge_with_0_1(one.options.to_json()) for one in (ours, theirs))
    check_same(own, other, number)
    return theirs.options if ours.from_format_1 else ours.options


def _put_scope(sums: GroupSums, lists: _Lists) -> dict[str, Any]:
    return {
        "by": [lists.put(f"by.{i}", column) for i, column in enumerate(sums.groups)],
        "treatments": lists.put("treatments", sums.treatments),
        "seen": lists.put("seen", sums.seen),
        "k": lists.put("k", sums.layout.k),
        "slot_treatment": lists.put("slot_treatment", sums.layout.treatment),
        "sums": _put_metrics("sums", sums.metrics, lists),
        "units": sums.units and _put_units(sums.units, lists),
        "rows": sums.rows,
        "ignored": dict(sums.ignored),
        "matched": sums.matched,
    }


def _get_scope(places: Mapping[str, Any], stored: _Stored) -> GroupSums:
    return GroupSums(
        groups=list(map(stored.series, places["by"])),
        treatments=stored.series(places["treatments"]),
        layout=Layout(stored.array(places["k"]), stored.array(places["slot_treatment"])),
        metrics=_get_metrics(places["sums"], stored),
        units=_get_units(places["units"], stored) if places.get("units") else None,
        rows=places["rows"],
        ignored=places["ignored"],
        matched=places["matched"],
        seen=stored.array(places["seen"]),
    )


def _put_metrics(prefix: str, metrics: Mapping[str, MetricSums], lists: _Lists) -> dict[str, Any]:
    return {
        metric: {name: lists.put(f"{prefix}.{name}", array) for name, array in own.filled().items()}
        for metric, own in metrics.items()
    }


def _get_metrics(places: Mapping[str, Any], stored: _Stored) -> dict[str, MetricSums]:
    return {
        metric: MetricSums.from_stored({name: stored.array(place) for name, place in own.items()})
        for metric, own in places.items()
    }


def _put_units(units: Units, lists: _Lists) -> dict[str, Any]:
    places = {name: lists.put(f"units.{name}", getattr(units, name)) for name in UNIT_ARRAYS}
    return {**places, "by_time": units.by_time, "sums": _put_metrics("units.sums", units.metrics, lists)}


def _get_units(places: Mapping[str, Any], stored: _Stored) -> Units:
    arrays = {name: stored.array(places[name]) for name in UNIT_ARRAYS}
    return Units(**arrays, by_time=places["by_time"], metrics=_get_metrics(places["sums"], stored))


def _format_1_scope(header: Mapping[str, Any], stored: _Stored) -> dict[str, Any]:
    """Format 1 has one scope, and each of its arrays fills a column."""
    columns = Columns.from_stored(header["columns"])
    places = {name: [name, 0, [len(values)]] for name, values in stored.lists.items()}
    sums: dict[str, dict[str, _Place]] = {metric: {} for metric in columns.metrics}
    for name, values in stored.lists.items():
        if name.startswith("sums."):
            _, metric, field = name.split(".")
            real = [name, 0, [len(values) // summation.WIDTH, summation.WIDTH]]
            sums[columns.metrics[int(metric)]][field] = real if MERGING.get(field) == "real" else places[name]
    return {**header, **places, "by": [places[f"by.{i}"] for i in range(len(columns.by))], "sums": sums}


def _put_inventory(inventory: Inventory, lists: _Lists) -> dict[str, Any]:
    places: dict[str, Any] = {
        "by": [lists.put(f"inventory.by.{i}", column) for i, column in enumerate(inventory.groups)],
        "rows": lists.put("inventory.rows", inventory.rows),
    }
    if inventory.times is not None:
        places |= {
            "times": lists.put("inventory.times", inventory.times),
            "time_column": inventory.times.name,
        }
    return places


def _get_inventory(places: Mapping[str, Any], stored: _Stored) -> Inventory:
    times = stored.series(places["times"]).alias(places["time_column"]) if "times" in places else None
    return Inventory(list(map(stored.series, places["by"])), stored.array(places["rows"]), times)


def _seal(before: bytes, after: bytes) -> bytes:
    return _UNSEALED[:-64] + sha256(before + after).hexdigest().encode()


def schema_to_text(schema: pl.Schema) -> str:
    """An empty Parquet file in Base64: a form of the types that no Polars release changes."""
    file = BytesIO()
    numbered = {str(number): kind for number, kind in enumerate(schema.values())}
    pl.DataFrame(schema=numbered).write_parquet(file)
    return json.dumps([schema.names(), b64encode(file.getvalue()).decode()])


def schema_from_text(text: str) -> pl.Schema:
    names, file = json.loads(text)
    return pl.Schema(zip(names, pl.read_parquet_schema(BytesIO(b64decode(file))).values(), strict=True))
