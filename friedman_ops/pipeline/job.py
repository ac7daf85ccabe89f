"""One request to evaluate a source, with every argument validated."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from friedman_ops.options import Columns, Options, Reading, checks
from friedman_ops.results.schemas import check_group_names
from friedman_ops.sources import Dataset, Part, Source, open_source
from friedman_ops.storage import Location

_ROLES, _OPTIONS, _READING = ([field.name for field in fields(kind)] for kind in (Columns, Options, Reading))


@dataclass(frozen=True)
class Job:
    source: Source = field(repr=False)  # a database URI may hold a password
    columns: Columns
    options: Options
    reading: Reading
    cache: str | os.PathLike[str] | None = None
    memory_limit: int | None = None

    @classmethod
    def of(cls, source: Source, **arguments: Any) -> Self:
        """From the arguments of `evaluate`."""
        checks.known_names(arguments, [*_ROLES, *_OPTIONS, *_READING, "cache", "memory_limit"])

        def pick(names: list[str]) -> dict[str, Any]:
            return {name: arguments[name] for name in names if name in arguments}

        columns, options = Columns.of(**pick(_ROLES)), Options.of(pick(_OPTIONS))
        options.check_columns(columns)
        check_group_names(columns.by)
        limit = arguments.get("memory_limit")
        limit = None if limit is None else checks.byte_size("memory_limit", limit)
        return cls(source, columns, options, Reading.of(pick(_READING)), arguments.get("cache"), limit)

    def open(self, parts: Sequence[Part] | None = None) -> Dataset:
        return open_source(self.source, self.columns, self.reading, parts)

    def location(self, path: str | os.PathLike[str]) -> Location:
        """A cache or work folder. In an object store it uses the credentials of the source."""
        return Location(path, self.reading.storage_options)

    @property
    def split_keys(self) -> tuple[str, ...] | None:
        """Rows that agree in these columns must be ranked together. None when every row stands alone."""
        if self.options.needs_whole_groups:
            return self.columns.by
        return self.columns.by + self.columns.block if self.columns.block else None

    def units(self, dataset: Dataset) -> list[list[Part]]:
        """The smallest sets of parts that the partition keys prove can be summarised on their own."""
        if (keys := self.split_keys) is None:
            return [[part] for part in dataset.parts]
        proving = [i for i, name in enumerate(dataset.partition_columns) if name in keys]
        units: dict[tuple[str | None, ...], list[Part]] = {}
        for part in dataset.parts:
            units.setdefault(tuple(part.partition[i] for i in proving), []).append(part)
        return list(units.values())
