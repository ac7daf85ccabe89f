"""What a task read and wrote, as OpenLineage datasets. Only the OpenLineage provider asks for them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from friedman_ops.airflow.spark import SparkSource
from friedman_ops.connections import Database, queryable
from friedman_ops.errors import WarehouseError

if TYPE_CHECKING:
    from friedman_ops.pipeline.job import Job
    from friedman_ops.warehouses.base import TableNames


@dataclass(frozen=True)
class Lineage:
    """A task with a `source` reads that and writes the tables; one without reads the tables."""

    tables: "TableNames"
    source: "Job | SparkSource | None" = field(default=None, repr=False)
    rows: Mapping[str, int] = field(default_factory=dict)


def operator_lineage(lineage: Lineage) -> Any:
    from airflow.providers.openlineage.extractors import OperatorLineage
    from openlineage.client.event_v2 import InputDataset, OutputDataset
    from openlineage.client.facet_v2 import output_statistics_output_dataset as statistics

    namespace, names = lineage.tables
    if lineage.source is None:
        return OperatorLineage(inputs=[InputDataset(namespace, name) for name in names.values()])
    counts = {
        table: statistics.OutputStatisticsOutputDatasetFacet(rows) for table, rows in lineage.rows.items()
    }
    if isinstance(source := lineage.source, SparkSource):
        sources = _on_spark(source)
    else:
        sources = _files(source) if source.reading.sql is None else _queried_tables(source)
    return OperatorLineage(
        inputs=[InputDataset(*dataset) for dataset in dict.fromkeys(sources)],
        outputs=[
            OutputDataset(namespace, name, outputFacets={"outputStatistics": counts[table]})
            for table, name in names.items()
        ],
    )


def _files(job: "Job") -> Iterator[tuple[str, str]]:
    from friedman_ops.storage import is_place

    for one in job.source.values() if isinstance(job.source, Mapping) else [job.source]:
        paths: Any = one if isinstance(one, list | tuple | set) else [one]
        yield from (_file(str(job.location(path))) for path in paths if is_place(path))


def _file(path: str) -> tuple[str, str]:
    if "://" not in path:
        return "file", path
    scheme, _, bucket, *key = path.split("/")
    return f"{scheme}//{bucket}", "/".join(key) or "/"


def _on_spark(source: SparkSource) -> Iterator[tuple[str, str]]:
    from openlineage_sql import parse

    yield from map(_file, source.files)
    if source.table is not None:
        yield source.namespace, source.table
    if source.sql is not None:
        yield from ((source.namespace, table.qualified_name) for table in parse([source.sql]).in_tables)


def _queried_tables(job: "Job") -> Iterator[tuple[str, str]]:
    """None, if the query is beyond OpenLineage's parser."""
    from openlineage_sql import parse

    from friedman_ops.warehouses import table_names

    database = queryable(job.source)
    # What the warehouse would put before the name of a table of its own: catalog and schema.
    defaults = []
    if not isinstance(database, Database):
        defaults = [database.catalog] if database.catalog else []
    else:
        with suppress(WarehouseError):  # an in-memory DuckDB can be queried, but is no warehouse
            defaults = table_names(database).names["runs"].split(".")[:-1]
    for table in parse([str(job.reading.sql)]).in_tables:
        given = [part for part in (table.database, table.schema, table.name) if part]
        yield database.namespace, ".".join(defaults[: max(0, len(defaults) + 1 - len(given))] + given)
