"""Summaries of partitions, kept between runs.

An entry's name is a digest of all that decides its contents, so a stale entry is never found. Beside
one entry per partition there is one for all partitions of the last run: a run that only adds later
partitions loads just that.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from hashlib import sha256
from itertools import accumulate

import polars as pl

from friedman_ops import __version__
from friedman_ops.errors import DataError, OptionError, log, warn
from friedman_ops.pipeline.summarizer import Summarizer
from friedman_ops.pipeline.summary import Summary
from friedman_ops.pipeline.summary_file import schema_from_text, schema_to_text
from friedman_ops.ranking.group_sums import GroupSums
from friedman_ops.sources import Part, unify
from friedman_ops.storage import Location


def digest(*things: object) -> str:
    return sha256(json.dumps(things, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class _Entry:
    summary: Summary
    own_schema: pl.Schema  # of its files; the summary has the types that they were read as


class Cache:
    def __init__(self, summarizer: Summarizer, location: Location) -> None:
        job = summarizer.job
        self._summarizer = summarizer
        # The underscore keeps a cache that lies inside the lake from being read as data.
        self._folder = location / f"_{digest(__version__, asdict(job.columns), job.options.to_json())}"
        self._stored: dict[str, set[str]] = {}
        for entry in self._folder.list():
            self._stored.setdefault(entry.name.rpartition("-")[0], set()).add(entry.name)

    def summarize(self, units: Sequence[Sequence[Part]], schema: pl.Schema | None = None) -> Summary:
        """What `Summarizer.summarize` gives. `schema` is given where these units are one shard of many."""
        summarizer, job = self._summarizer, self._summarizer.job
        keys = [summarizer.dataset.cache_key(unit) for unit in units]
        if None in keys or any(part.version is None for unit in units for part in unit):
            warn("cache is not used: it needs files, and a where that selects the same rows on every run.")
            return summarizer.summarize(
                units, schema or summarizer.inspect([part for unit in units for part in unit])
            )
        contents = [digest(key, [vars(part) for part in unit]) for key, unit in zip(keys, units, strict=True)]
        places = [digest(unit[0].path.rpartition("/")[0], self._place(unit)) for unit in units]
        names = [f"part-{place}-{content}.parquet" for place, content in zip(places, contents, strict=True)]
        totals = [f"total-{places[0]}-{chained}.parquet" for chained in accumulate(contents, digest)]

        covered, head = next(
            ((i + 1, entry) for i in reversed(range(len(units))) if (entry := self._load(totals[i]))),
            (0, None),
        )
        schemas = {"the cached partitions": head.own_schema} if head else {}
        own = {i: self._own_schema(names[i], units[i]) for i in range(covered, len(units))}
        schemas |= {units[i][0].path: found for i, found in own.items()}
        own_schema = unify(schemas, job.columns)
        schema = schema or own_schema
        if head and head.summary._schema != schema:  # a new partition has widened a type
            covered, head = 0, None
        computed = 0

        def pieces() -> Iterator[GroupSums]:
            nonlocal computed
            if head:
                yield head.summary._group_sums
            for i in range(covered, len(units)):
                entry = self._load(names[i])
                if entry is None or entry.summary._schema != schema:
                    unit_schema = own[i] if i in own else summarizer.inspect(units[i])
                    entry = _Entry(summarizer.summarize([units[i]], schema), unit_schema)
                    self._store(names[i], entry)
                    computed += 1
                yield entry.summary._group_sums

        group_sums = summarizer.merge(pieces())
        assert group_sums is not None
        summary = Summary(
            group_sums, job.columns, job.options, schema, sum(map(len, units)), job.reading.window()
        )
        if covered < len(units) > 1:
            self._store(totals[-1], _Entry(summary, own_schema))
        log.info("Cache: read %d of %d partitions and reused the rest", computed, len(units))
        return summary

    def _place(self, unit: Sequence[Part]) -> str:
        """With its folder, what stays the same when a unit is rewritten."""
        return unit[0].path if self._summarizer.job.split_keys is None else ""

    def _own_schema(self, name: str, unit: Sequence[Part]) -> pl.Schema:
        entry = self._load(name)
        return entry.own_schema if entry else self._summarizer.inspect(unit)

    def _load(self, name: str) -> _Entry | None:
        versions = self._stored.get(name.rpartition("-")[0], set())
        if name not in versions:
            return None
        try:
            summary, note = Summary._from_bytes((self._folder / name).read_bytes(), name)
            if note.startswith(name):  # else it is another entry, copied over this one
                return _Entry(summary, schema_from_text(note.removeprefix(name)))
        except (DataError, FileNotFoundError):
            pass
        log.warning("Cache entry %s is damaged or gone; its rows are read again", self._folder / name)
        versions.remove(name)
        return None

    def _store(self, name: str, entry: _Entry) -> None:
        try:
            (self._folder / name).write_bytes(
                entry.summary._to_bytes(name + schema_to_text(entry.own_schema))
            )
        except OSError as error:
            raise OptionError(f"Cannot write to the cache at {self._folder.parent}: {error}") from error
        for outdated in self._stored.pop(name.rpartition("-")[0], set()) - {name}:
            (self._folder / outdated).delete()
