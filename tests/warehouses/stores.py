"""Each warehouse as its users reach it from outside: with its own driver, not through friedman-ops."""

import json
import shutil
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import duckdb
import polars as pl

import friedman_ops as fo
from friedman_ops.warehouses import delete, runs
from tests.emulators import SNOWFLAKE_SESSION

TABLES = ("tests", "treatments", "pairs", "effects", "runs")
DAY = "2026-01-31"


class Store:
    uri: str

    def write(self, result: fo.Result, evaluation: str = "checkout", as_of: Any = DAY, **more: Any) -> None:
        fo.write(result, self.uri, evaluation=evaluation, as_of=as_of, **more)

    def read(self, **arguments: Any) -> fo.Result:
        return fo.read(self.uri, **arguments)

    def delete(self, evaluation: str = "checkout", **arguments: Any) -> pl.DataFrame:
        return delete(self.uri, evaluation=evaluation, **arguments)

    def days(self, evaluation: str = "checkout") -> list[int]:
        return runs(self.uri, evaluation=evaluation)["as_of"].dt.day().to_list()

    def counts(self) -> list[int]:
        return [len(self.values(table, "write_id")) for table in TABLES]

    def values(self, table: str, column: str) -> list[Any]:
        raise NotImplementedError


class SqlStore(Store):
    text = "TEXT"

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def name(self, table: str) -> str:
        return f"friedman_{table}"

    def values(self, table: str, column: str) -> list[Any]:
        return [row[0] for row in self.sql(f"SELECT {column} FROM {self.name(table)}")]

    def comment(self, table: str, column: str, text: str) -> None:
        self.sql(f"COMMENT ON COLUMN {self.name(table)}.{column} IS $${text}$$")

    def comments(self, table: str) -> dict[str, str]:
        return {name.lower(): text for name, text in self._comments(f"friedman_{table}") if text}

    def _comments(self, name: str) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def add_note(self) -> None:
        self.sql(f"ALTER TABLE {self.name('tests')} ADD COLUMN note {self.text}")
        self.sql(f"UPDATE {self.name('tests')} SET note = 'seen' WHERE TRUE")

    def set_format_version(self, version: int) -> None:
        self.sql(f"UPDATE {self.name('runs')} SET format_version = {version} WHERE TRUE")

    def plant_foreign(self, table: str) -> None:
        self.sql(f"CREATE TABLE {self.name(table)} (evaluation {self.text})")
        self.sql(f"INSERT INTO {self.name(table)} (evaluation) VALUES ('checkout')")

    def lose_a_pair(self) -> None:
        self.sql(f"DELETE FROM {self.name('pairs')} WHERE row_index = 1")

    def spoil_runs(self, column: str, text: str) -> None:
        self.sql(f"UPDATE {self.name('runs')} SET {column} = '{text}' WHERE TRUE")

    def prune(self, table: str) -> None:
        self.sql(f"DELETE FROM {self.name(table)} WHERE TRUE")

    def tables(self) -> set[str]:
        rows = self.sql(
            "SELECT table_name FROM information_schema.tables WHERE table_schema = current_schema()"
        )
        return {name.lower() for (name,) in rows}


@dataclass
class DuckDBStore(SqlStore):
    path: Path

    @property
    def uri(self) -> str:
        return f"duckdb:///{self.path}"

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        with duckdb.connect(self.path, config={"autoinstall_known_extensions": False}) as connection:
            return connection.execute(statement).fetchall()

    def _comments(self, name: str) -> list[tuple[Any, ...]]:
        return self.sql(f"SELECT column_name, comment FROM duckdb_columns WHERE table_name = '{name}'")

    def tables(self) -> set[str]:
        return super().tables() if self.path.exists() else set()

    def wipe(self) -> None:
        for file in self.path.parent.glob(f"{self.path.name}*"):
            file.unlink()


@dataclass
class PostgresStore(SqlStore):
    uri: str

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        import psycopg

        with psycopg.connect(self.uri, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def _comments(self, name: str) -> list[tuple[Any, ...]]:
        comments = "SELECT attname, col_description(attrelid, attnum) FROM pg_attribute"
        return self.sql(f"{comments} WHERE attrelid = '{name}'::regclass AND attnum > 0")

    def wipe(self) -> None:
        self.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")


@dataclass
class SnowflakeStore(SqlStore):
    port: int
    database: str
    password = "dummy-snowflake-password"

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "host": "127.0.0.1",
            "port": self.port,
            "protocol": "http",
            "login_timeout": 2,
            "network_timeout": 30,
            "platform_detection_timeout_seconds": 0.0,
        }

    @property
    def uri(self) -> str:
        query = urlencode(
            self.settings | {"session_parameters": json.dumps(SNOWFLAKE_SESSION)}, quote_via=quote
        )
        return f"snowflake://dummy:{self.password}@emulator/{self.database}/results?{query}"

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        from snowflake.connector import connect

        login = {"user": "dummy", "password": self.password, "account": "emulator", "schema": "results"}
        session = {"database": self.database, "session_parameters": dict(SNOWFLAKE_SESSION)}
        with closing(connect(**login, **session, **self.settings)) as connection:
            return connection.cursor().execute(statement).fetchall()

    def tables(self) -> set[str]:
        place = f"table_catalog = '{self.database.upper()}' AND table_schema = 'RESULTS'"
        listings = [
            f"SELECT table_name FROM information_schema.{kind} WHERE {place}" for kind in ("tables", "views")
        ]
        return {name.lower() for listing in listings for (name,) in self.sql(listing)}


@dataclass
class BigQueryStore(SqlStore):
    project: str
    text = "STRING"

    @property
    def uri(self) -> str:
        return f"bigquery://{self.project}/results"

    @property
    def client(self) -> Any:
        from google.auth.credentials import AnonymousCredentials
        from google.cloud.bigquery import Client

        return Client(project=self.project, credentials=AnonymousCredentials())

    def name(self, table: str) -> str:
        return f"`{self.project}`.results.friedman_{table}"

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        return [tuple(row.values()) for row in self.client.query(statement).result()]

    def comment(self, table: str, column: str, text: str) -> None:
        stored = self.client.get_table(f"results.friedman_{table}")
        stored.schema = [
            field.to_api_repr() | ({"description": text} if field.name == column else {})
            for field in stored.schema
        ]
        self.client.update_table(stored, ["schema"])

    def _comments(self, name: str) -> list[tuple[Any, ...]]:
        return [(field.name, field.description) for field in self.client.get_table(f"results.{name}").schema]

    def plant_foreign(self, table: str) -> None:
        self.client.create_dataset("results", exists_ok=True)
        super().plant_foreign(table)

    def tables(self) -> set[str]:
        datasets = self.client.list_datasets()
        return {
            table.table_id for dataset in datasets for table in self.client.list_tables(dataset.reference)
        }


@dataclass
class FolderStore(Store):
    root: Path

    def tables(self) -> set[str]:
        return {folder.name for folder in self.root.glob("*")}

    def wipe(self) -> None:
        shutil.rmtree(self.root)


class DeltaStore(FolderStore):
    @property
    def uri(self) -> str:
        return f"delta+{self.root}"

    def table(self, table: str) -> Any:
        from deltalake import DeltaTable

        return DeltaTable(self.root / f"friedman_{table}")

    def values(self, table: str, column: str) -> list[Any]:
        return self.table(table).to_pyarrow_dataset().to_table([column]).column(0).to_pylist()

    def comment(self, table: str, column: str, text: str) -> None:
        self.table(table).alter.set_column_metadata(column, {"comment": text})

    def comments(self, table: str) -> dict[str, str]:
        fields = self.table(table).schema().fields
        return {field.name: field.metadata["comment"] for field in fields if field.metadata}

    def add_note(self) -> None:
        from deltalake import Field

        self.table("tests").alter.add_columns([Field("note", "string")])
        self.table("tests").update(new_values={"note": "seen"})

    def set_format_version(self, version: int) -> None:
        self.table("runs").update(new_values={"format_version": version})

    def plant_foreign(self, table: str) -> None:
        from deltalake import write_deltalake

        write_deltalake(
            self.root / f"friedman_{table}", pl.DataFrame({"evaluation": ["checkout"]}).to_arrow()
        )

    def lose_a_pair(self) -> None:
        self.table("pairs").delete("row_index = 1")

    def spoil_runs(self, column: str, text: str) -> None:
        self.table("runs").update(new_values={column: text})

    def prune(self, table: str) -> None:
        self.table(table).delete()


class ParquetStore(FolderStore):
    @property
    def uri(self) -> str:
        return f"parquet+{self.root}"

    def files(self, table: str) -> list[Path]:
        return sorted((self.root / f"friedman_{table}").rglob("*.parquet"))

    def values(self, table: str, column: str) -> list[Any]:
        return [row.get(column) for file in self.files(table) for row in pl.read_parquet(file).to_dicts()]

    def add_note(self) -> None:
        for file in self.files("tests"):
            pl.read_parquet(file.read_bytes()).with_columns(note=pl.lit("seen")).write_parquet(file)

    def set_format_version(self, version: int) -> None:
        document = json.dumps({"format_version": version})
        (self.root / "friedman_runs" / "_schema" / "000002.json").write_text(document)

    def plant_foreign(self, table: str) -> None:
        file = self.root / f"friedman_{table}" / "theirs.parquet"
        pl.DataFrame({"evaluation": ["checkout"]}).write_parquet(file, mkdir=True)

    def lose_a_pair(self) -> None:
        (file,) = self.files("pairs")
        pl.read_parquet(file.read_bytes()).filter(pl.col("row_index") != 1).write_parquet(file)

    def spoil_runs(self, column: str, text: str) -> None:
        for file in self.files("runs"):
            pl.read_parquet(file.read_bytes()).with_columns(pl.lit(text).alias(column)).write_parquet(file)

    def prune(self, table: str) -> None:
        for file in self.files(table):
            file.unlink()
