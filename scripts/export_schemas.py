"""Write schemas/ from the code: `make generate`."""

import json
from pathlib import Path

import pyarrow as pa

from friedman_ops.sources.contract import INPUT_CONTRACT
from friedman_ops.tables.schemas import ALL_SCHEMAS, FORMAT_VERSION, RUNS, STAMP, TRAILER, release_of

FOLDER = Path(__file__).parents[1] / "schemas" / f"v{FORMAT_VERSION}"


def _fields(schema: pa.Schema) -> list[dict[str, object]]:
    return [
        {
            "name": field.name,
            "type": str(field.type),
            "nullable": field.nullable,
            "since": release_of(schema, field),
            "description": field.metadata[b"description"].decode(),
        }
        for field in schema
    ]


def documents() -> dict[str, str]:
    """The text of each file, by name."""
    contents = {
        "input": {"roles": INPUT_CONTRACT},
        **{
            name: {
                "since": release_of(schema),
                "first": "the by columns, in their own types",
                "fields": _fields(schema),
            }
            for name, schema in ALL_SCHEMAS.items()
        },
        "runs": {"since": release_of(RUNS), "fields": _fields(RUNS)},
        "warehouse": {
            "before_each_result_table": _fields(STAMP),
            "after_each_result_table": _fields(TRAILER),
        },
    }
    return {
        f"{name}.json": json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2) + "\n"
        for name, content in contents.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, text in documents().items():
        (FOLDER / name).write_text(text)
