"""What a task read and wrote, as OpenLineage datasets. Only the OpenLineage provider asks for them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from friedman_ops.connections import database_for
from friedman_ops.errors import WarehouseError

if TYPE_CHECKING:
    from friedman_ops.pipeline.job import Job
    from friedman_ops.warehouses.base import TableNames


@dataclass(frozen=True)
class Lineage:
    """A task with a `job` reads its source and writes the tables; one without reads the tables."""

    tables: "TableNames"
    job: "Job | None" = field(default=None, repr=False)
    rows: Mapping[str, int] = field(default_factory=dict)


def operator_lineage(lineage: Lineage) -> Any:
    from airflow.providers.openlineage.extractors import OperatorLineage
    from openlineage.client.event_v2 import InputDataset, OutputDataset
    from openlineage.client.facet_v2 import output_statistics_output_dataset as statistics

    namespace, names = lineage.tables
    if lineage.job is None:
        return OperatorLineage(inputs=[InputDataset(namespace, name) for name in names.values()])
    counts = {
        table: statistics.OutputStatisticsOutputDatasetFacet(rows) for table, rows in lineage.rows.items()
    }
    sources = _files(lineage.job) if lineage.job.reading.sql is None else _queried_tables(lineage.job)
    return OperatorLineage(
        inputs=[InputDataset(*source) for source in dict.fromkeys(sources)],
        outputs=[
            OutputDataset(namespace, name, outputFacets={"outputStatistics": counts[table]})
            for table, name in names.items()
        ],
    )


def _files(job: "Job") -> Iterator[tuple[str, str]]:
    from friedman_ops.sources.frames import is_table

    source: Any = [] if is_table(job.source) else job.source
    for path in source if isinstance(source, list | tuple | set) else [source]:
        location = job.location(path)
        if location.is_local:
            yield "file", str(location)
        else:
            scheme, _, bucket, *key = str(location).split("/")
            yield f"{scheme}//{bucket}", "/".join(key) or "/"


def _queried_tables(job: "Job") -> Iterator[tuple[str, str]]:
    """None, if the query is beyond OpenLineage's parser."""
    from openlineage_sql import parse

    from friedman_ops.warehouses import table_names

    source: Any = job.source
    database = database_for(source)
    # What the warehouse would put before the name of a table of its own: catalog and schema.
    defaults = []
    with suppress(WarehouseError):  # an in-memory DuckDB can be queried, but is no warehouse
        defaults = table_names(database).names["runs"].split(".")[:-1]
    for table in parse([str(job.reading.sql)]).in_tables:
        given = [part for part in (table.database, table.schema, table.name) if part]
        yield database.namespace, ".".join(defaults[: len(defaults) + 1 - len(given)] + given)
