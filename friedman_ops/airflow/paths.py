"""Paths that name their own connection, as Airflow's `ObjectStoragePath` does."""

import re
from collections.abc import Mapping
from typing import Any

from airflow.providers.common.compat.sdk import ObjectStoragePath

from friedman_ops.errors import OptionError

# How an ObjectStoragePath prints: s3://conn_id@bucket/key. Azure's own container@account.host has dots
# after the '@', which the name of a container cannot have.
_WITH_CONNECTION = re.compile(
    r"(?P<scheme>(\w+\+)?(s3a?|gs|gcs|file|(abfss?|adl)(?=://[^/@]*@[^/.]*(/|$))))"
    r"://(?P<conn_id>[^/@:]+)@(?P<rest>.*)",
    re.DOTALL,
)


def path_text(name: str, path: ObjectStoragePath) -> str:
    """A local path, or a URL with the connection's id before the bucket."""
    if name == "to":
        raise OptionError("to must also say which format to write: use f'parquet+{path}' or f'delta+{path}'.")
    if path.protocol in ("", "file", "local"):
        return str(path.path)
    if own := sorted(set(path.storage_options) - {"conn_id"}):
        raise OptionError(
            f"The ObjectStoragePath in {name} has the fsspec option {own[0]!r}, which this task's client "
            "cannot use. Put the setting in the path's connection, or in storage_options."
        )
    return str(path)


def without_connection(name: str, paths: Any) -> tuple[Any, str | None]:
    """One path, or a list or mapping of them, as plain URLs; and the one connection that they name."""
    found: set[str] = set()

    def strip(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strip(item) for key, item in value.items()}
        if isinstance(value, list | tuple | set):
            return [strip(item) for item in value]
        if isinstance(value, str) and (url := _WITH_CONNECTION.fullmatch(value)):
            found.add(url["conn_id"])
            return f"{url['scheme']}://{url['rest']}"
        return value

    stripped = strip(paths)
    if len(found) > 1:
        raise OptionError(
            f"The paths in {name} name the connections {sorted(found)}. Use one for all of them."
        )
    return stripped, min(found, default=None)
