"""Paths as a DAG gives them: with their own connection, as an `ObjectStoragePath` has, or beside the DAG."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from airflow.providers.common.compat.sdk import ObjectStoragePath

from friedman_ops.airflow.connections import storage_options_for
from friedman_ops.errors import OptionError

# How an ObjectStoragePath prints: s3://conn_id@bucket/key. Azure's own container@account.host has dots
# after the '@', which the name of a container cannot have.
_WITH_CONNECTION = re.compile(
    r"(?P<scheme>(\w+\+)?(s3a?|gs|gcs|(abfss?|adl)(?=://[^/@]*@[^/.]*(/|$))))"
    r"://(?P<conn_id>[^/@:]+)@(?P<rest>.*)",
    re.DOTALL,
)


def split_connection(path: Any) -> tuple[Any, str | None]:
    """The URL that a printed `ObjectStoragePath` stands for, and the id of its connection, if any."""
    if isinstance(path, str) and (url := _WITH_CONNECTION.fullmatch(path)):
        return f"{url['scheme']}://{url['rest']}", url["conn_id"]
    return path, None


def found_in(folders: Iterable[str | Path], name: str | Path, argument: str) -> str | Path:
    """A relative path's file, in the first folder that has it. Any other path or URL stays as it is."""
    if "://" in str(name) or str(name).startswith("~") or Path(name).is_absolute():
        return name
    searched = list(dict.fromkeys(Path(folder).absolute() for folder in folders))
    for folder in searched:
        if (folder / name).is_file():
            return folder / name
    raise OptionError(
        f"There is no {argument} file {str(name)!r} in any of these folders: "
        f"{', '.join(map(str, searched))}. Copy it beside the DAG file, or give its full path."
    )


def located(paths: Any, storage_options: Mapping[str, Any] | None) -> Any:
    """One path, or a list or mapping of them. Each that names a connection gets its credentials."""
    from friedman_ops.storage import Location

    credentials = cache(storage_options_for)  # a role is assumed once, however many files there are

    def locate(path: Any) -> Any:
        if isinstance(path, Mapping):
            return {key: locate(item) for key, item in path.items()}
        if isinstance(path, list):
            return [locate(item) for item in path]
        if isinstance(path, ObjectStoragePath):
            if path.storage_options.keys() - {"conn_id"} or split_connection(str(path))[1] is None:
                return Location(path, storage_options)
            path = str(path)
        url, conn_id = split_connection(path)
        return path if conn_id is None else Location(url, credentials(conn_id))

    return locate(paths)
