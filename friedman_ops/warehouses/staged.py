"""What Snowflake and BigQuery share: rows are uploaded first, and no lock keeps writers apart."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from friedman_ops.warehouses.records import Key, Span, StoredRun, Tables
from friedman_ops.warehouses.sql import SqlWarehouse
from friedman_ops.warehouses.stored_format import generation, written_by


class StagedWarehouse(SqlWarehouse):
    """Rows are uploaded to staging tables, and the transaction only copies them."""

    @abstractmethod
    @contextmanager
    def _staged(self, tables: Tables) -> Iterator[dict[str, str]]:
        """Upload the tables, and give the quoted name of each one's staging table."""

    def _commit(self, key: Key, write_id: str, tables: Tables) -> Sequence[StoredRun]:
        filled = {table: frame for table, frame in tables.items() if frame.height}
        with self._staged(filled) as sources:
            same_key = _matching(sources["runs"], "=")
            # A result that arrived during the upload is spared here, so that it is seen before it goes.
            arrivals = (
                f"SELECT write_id FROM {self._table('runs')} "
                f"WHERE {same_key} AND write_id LIKE '_________-%' AND write_id > '{generation(write_id)}'"
            )
            insertions = [self._insertion(t, frame.columns, sources[t]) for t, frame in filled.items()]
            self._transact([*self._deletions(f"{same_key} AND write_id NOT IN ({arrivals})"), *insertions])
        # Two transactions that did not see each other have both committed. The highest id stays.
        found = self._all_runs(Span.of(key))
        if losers := sorted(run.write_id for run in found)[:-1]:
            self._transact(self._deletions(written_by(losers)))
        return found

    def _erase(self, span: Span) -> None:
        bound = {"evaluation": span.evaluation, "as_of": span.as_of or span.before, "write_id": ""}
        with self._staged({"runs": pl.DataFrame([bound])}) as sources:
            self._transact(self._deletions(_matching(sources["runs"], "=" if span.as_of else "<")))

    def _deletions(self, condition: str) -> list[str]:
        return [f"DELETE FROM {self._table(table)} WHERE {condition}" for table in self._changeable()]


def _matching(staging: str, comparison: str) -> str:
    """A condition on the key in a staging table of one row, so that no statement needs a parameter."""
    evaluation, as_of = (f"(SELECT {name} FROM {staging})" for name in ("evaluation", "as_of"))
    return f"evaluation = {evaluation} AND as_of {comparison} {as_of}"
