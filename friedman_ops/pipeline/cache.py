"""Sums of partitions, kept between runs.

A file's name is a digest of the code, the options and the data behind it, so a stale file is never found.
Beside one file per partition there is one for all partitions of the last run: a run that only adds later
partitions loads just that. A file holds the sums of every entry together with a digest of the entry, its
recipe, so that editing one entry leaves the sums of the others in use.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from itertools import accumulate
from typing import Any, Self

import numpy as np
import polars as pl

from friedman_ops import __version__
from friedman_ops.errors import DataError, OptionError, log, warn
from friedman_ops.pipeline import summary_file, times
from friedman_ops.pipeline.digests import CODE, digest
from friedman_ops.pipeline.inventory import Inventory, owners
from friedman_ops.pipeline.request import Request
from friedman_ops.pipeline.run_sums import PairCount, RunSums
from friedman_ops.pipeline.running_total import RunningTotal
from friedman_ops.pipeline.settings import naming
from friedman_ops.pipeline.steps import new_total
from friedman_ops.pipeline.summarizer import Summarizer
from friedman_ops.pipeline.summary_file import schema_from_text, schema_to_text
from friedman_ops.runtime.interrupts import checkpoint
from friedman_ops.runtime.kernels import Array
from friedman_ops.sources import Part, unify
from friedman_ops.storage import Location
from friedman_ops.tables.info import describe

_Units = Sequence[Sequence[Part]]
_NO_SUMS = RunSums({}, {}, Inventory.undivided(0))


@dataclass(frozen=True)
class _Saved:
    """A cache file, as far as it suits today's entries."""

    sums: RunSums  # only those that are still right
    schema: pl.Schema  # the types that the rows were read as
    own_schema: pl.Schema  # the types in their files
    current: frozenset[str] = frozenset()  # the whole scopes of the entries that need no new sums
    complete: bool = False  # no entry does


@dataclass(frozen=True)
class _Found:
    """The sums of some units that were all read with the same types."""

    schema: pl.Schema
    running: RunningTotal[RunSums]
    units: set[int]

    def add(self, sums: RunSums, units: Iterable[int]) -> None:
        self.running.add(sums)
        self.units.update(units)


class Cache:
    """The cached sums of one job. A unit is a set of parts that can be summed alone; see `Job.units`."""

    def __init__(
        self, summarizer: Summarizer, units: _Units, keys: Sequence[str], location: Location
    ) -> None:
        job = summarizer.job
        self._summarizer, self._job, self._units = summarizer, job, units
        # No recipe names the time column, though it decides the newest time and what a window cuts off.
        shape = asdict(job.columns), job.request.slices, job.reading.time_column, job.request.has_settings
        # The underscore keeps a cache that lies inside the lake from being read as data.
        self._folder = location / f"_{digest(__version__, CODE, shape, job.options.shaping())}"
        self._stored: dict[str, set[str]] = {}
        for file in self._folder.list():
            self._stored.setdefault(file.name.rpartition("-")[0], set()).add(file.name)
        contents = [digest(key, [vars(part) for part in unit]) for key, unit in zip(keys, units, strict=True)]
        places = list(map(self._place, units))
        self._names = [f"part-{place}-{own}.parquet" for place, own in zip(places, contents, strict=True)]
        self._totals = [f"total-{places[0]}-{chained}.parquet" for chained in accumulate(contents, digest)]
        self._read: set[int] = set()

    @classmethod
    def open(cls, summarizer: Summarizer, units: _Units, location: Location) -> Self | None:
        keys = [key for unit in units if (key := summarizer.dataset.cache_key(unit)) is not None]
        if len(keys) < len(units) or any(part.version is None for unit in units for part in unit):
            warn("cache is not used: it needs files, and a where that selects the same rows on every run.")
            return None
        return cls(summarizer, units, keys, location)

    def summarize(self, schema: pl.Schema | None) -> tuple[RunSums, pl.Schema]:
        """The sums of all units, and their types. `schema` is given where the units are one shard of many."""
        units, found = self._units, list[_Found]()
        own_schemas: dict[int, pl.Schema] = {}  # of a unit, or at 0 of all those in the total

        def read_as(types: pl.Schema) -> _Found:
            if all(other.schema != types for other in found):
                found.append(_Found(types, new_total(self._job), set()))
            return next(other for other in found if other.schema == types)

        # A new partition may widen a type, and then sums that were read with the old one are of no use. The
        # types are known only after a look at every unit, so until then the sums are kept apart by type.
        in_total, total = self._last_total()
        if total:
            own_schemas[0] = total.own_schema
            read_as(total.schema).add(total.sums, range(in_total))
        for i in range(in_total, len(units)):
            if saved := self._load(self._names[i]):
                read_as(saved.schema).add(self._completed(i, saved), [i])
            own_schemas[i] = saved.own_schema if saved else self._summarizer.inspect(units[i])
        named = {units[i][0].path: types for i, types in own_schemas.items()}
        own_schema = unify(named, self._job.read_columns)
        usable = read_as(schema or own_schema)
        total_holds = in_total == len(usable.units) == len(units)
        for i in sorted(set(range(len(units))) - usable.units):
            own = own_schemas[i] if i >= in_total else self._summarizer.inspect(units[i])
            usable.add(self._completed(i, _Saved(_NO_SUMS, usable.schema, own)), [i])
        sums = usable.running.total()
        if len(units) > 1 and not total_holds:
            self._store(self._totals[-1], sums, usable.schema, own_schema)
        log.info("Cache: read %d of %d partitions and reused the rest", len(self._read), len(units))
        return sums, usable.schema

    def _last_total(self) -> tuple[int, _Saved | None]:
        """The stored total of the first units, and how many those are."""
        for count in range(len(self._units), 0, -1):
            if (saved := self._load(self._totals[count - 1])) and saved.complete:
                return count, saved
        return 0, None

    def _completed(self, i: int, saved: _Saved) -> RunSums:
        """All sums of one unit. Its rows are ranked only for the entries whose sums are not current."""
        if saved.complete:
            return saved.sums
        new = self._summarizer.summarize([self._units[i]], saved.schema, skipped=saved.current)
        kept = saved.sums
        sums = RunSums({**kept.scopes, **new.scopes}, {**kept.newest, **new.newest}, new.inventory)
        pairs = PairCount()
        for scope in (scope for scope in self._job.request.scopes if scope.name in sums.scopes):
            pairs.add(scope, sums.scopes[scope.name])
        self._store(self._names[i], sums, saved.schema, saved.own_schema)
        self._read.add(i)
        return sums

    def _place(self, unit: Sequence[Part]) -> str:
        """A digest of what stays the same when a unit is rewritten."""
        return digest(unit[0].path.rpartition("/")[0], unit[0].path if self._job.split_keys is None else "")

    def _load(self, name: str) -> _Saved | None:
        versions = self._stored.get(name.rpartition("-")[0], set())
        if name not in versions:
            return None
        checkpoint()
        try:
            sums, header = summary_file.decode((self._folder / name).read_bytes(), name)
        except (DataError, FileNotFoundError):
            pass
        else:
            if header.get("name") == name:  # else it is another file, copied over this one
                return self._saved(sums, header)
        log.warning("Cache entry %s is damaged or gone; its rows are read again", self._folder / name)
        versions.remove(name)
        return None

    def _saved(self, sums: RunSums, header: Mapping[str, Any]) -> _Saved:
        request = self._job.request
        wanted = _recipes(request, sums.inventory)
        current = frozenset(name for name, recipe in wanted.items() if header["recipes"].get(name) == recipe)
        kept = {
            scope.name for scopes in request.scopes_by_entry if scopes[0].name in current for scope in scopes
        }
        schema, own_schema = (schema_from_text(header[name]) for name in ("schema", "own_schema"))
        return _Saved(sums.only(kept), schema, own_schema, current, len(current) == len(wanted))

    def _store(self, name: str, sums: RunSums, schema: pl.Schema, own_schema: pl.Schema) -> None:
        about = {
            "name": name,
            "recipes": _recipes(self._job.request, sums.inventory),
            "schema": schema_to_text(schema),
            "own_schema": schema_to_text(own_schema),
        }
        checkpoint()
        try:
            (self._folder / name).write_bytes(summary_file.encode(sums, about))
        except OSError as error:
            raise OptionError(f"Cannot write to the cache at {self._folder.parent}: {error}") from error
        for outdated in self._stored.pop(name.rpartition("-")[0], set()) - {name}:
            (self._folder / outdated).delete()


def _recipes(request: Request, inventory: Inventory) -> dict[str, str]:
    """For each entry that may have some of the counted rows, a digest of all that decides their sums.

    A bound that cuts off none of these rows is left out, so a window that grows by a day changes no recipe.
    """

    @cache
    def passing(start: str | None, end: str | None) -> Array:
        if inventory.times is None or not (start or end):
            return np.ones(len(inventory.rows), bool)
        return times.within(inventory.times, start, end).to_numpy()

    recipes, owner = {}, owners(request.entries, request.columns.by, inventory.groups)
    for index in np.unique(owner[owner >= 0]).tolist():
        whole, lines = request.whole_scopes[index], owner == index
        entry = whole.entry
        with naming(f"The settings for {describe(entry.key)}"):
            after, before = passing(entry.window_start, None)[lines], passing(None, entry.window_end)[lines]
        if after.any() and before.any():
            cutting = None if after.all() else entry.window_start, None if before.all() else entry.window_end
            recipes[whole.name] = digest(entry.metrics, entry.options.shaping(), cutting)
    return recipes
