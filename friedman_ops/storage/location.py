"""A file or folder, local or in an object store."""

import builtins
import os
import re
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from importlib import import_module
from typing import Any, BinaryIO, Protocol, Self, TypeAlias
from urllib.parse import unquote

from friedman_ops.errors import OptionError
from friedman_ops.runtime.secrets import has_secret_query
from friedman_ops.storage.entry import Entry
from friedman_ops.storage.local import LocalFiles
from friedman_ops.storage.remote import Bucket

_URL = re.compile(r"(?P<scheme>[A-Za-z][\w+.-]+)://(?P<host>[^/]*)(?P<key>.*)", re.DOTALL)
_SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "wasb": "abfss", "wasbs": "abfss"} | {
    scheme: scheme for scheme in ("az", "azure", "abfs", "abfss", "adl")
}


class StoragePath(Protocol):
    """Airflow's `ObjectStoragePath`, or another path of universal-pathlib."""

    @property
    def protocol(self) -> str: ...

    @property
    def path(self) -> str: ...


class Location:
    """An absent file is a `FileNotFoundError`, and a store that cannot be reached an `UnavailableError`."""

    _path: str
    _files: LocalFiles | Bucket

    def __init__(self, path_or_url: "Place", storage_options: Mapping[str, Any] | None = None) -> None:
        """Another location keeps its own options. So does a path with an Airflow connection."""
        if isinstance(path_or_url, Location):
            self._path, self._files = path_or_url._path, path_or_url._files
            return
        if _is_storage_path(path_or_url):
            text, storage_options = _unwrapped(path_or_url, storage_options)
        else:
            text = os.fspath(path_or_url)  # type: ignore[arg-type]
        if not text.strip() or "\0" in text:
            raise OptionError(f"{text!r} is not a path or URL.")
        url = _URL.fullmatch(text)
        if url is None or (url["scheme"] == "file" and url["host"] in ("", "localhost")):
            path = os.path.expanduser(text) if url is None else unquote(url["key"])  # noqa: PTH111
            # Not resolved: the names of linked folders may be hive keys.
            self._path, self._files = os.path.abspath(path), LocalFiles()  # noqa: PTH100
        else:
            root = _bucket_url(url)
            self._path, self._files = root + url["key"].rstrip("/"), Bucket(root, storage_options or {})

    @classmethod
    def sharing(cls, places: "Iterable[Place]", options: Mapping[str, Any] | None) -> builtins.list[Self]:
        """A location for each. Those with the same bucket and options share a connection."""
        firsts: dict[tuple[str, str], Self] = {}
        locations = (cls(place, options) for place in places)
        return [
            firsts.setdefault((one.store, repr(one.storage_options)), one).at(str(one)) for one in locations
        ]

    def __truediv__(self, name: str) -> Self:
        return self.at(f"{self._path.rstrip('/')}/{name.strip('/')}") if name else self

    def __str__(self) -> str:
        return self._path

    def __repr__(self) -> str:
        return f"Location({self._path!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Location) and self._path == other._path

    def __hash__(self) -> int:
        return hash(self._path)

    def at(self, path: str) -> Self:
        """Another full path in the same store, such as that of an entry. It shares the connection."""
        other = copy(self)
        other._path = path
        return other

    def sibling(self, path_or_url: str) -> Self:
        """Any other path, with the options of this one, and with its connection if they share a bucket."""
        other = type(self)(path_or_url, self.storage_options)
        return self.at(other._path) if other.store == self.store else other

    @property
    def store(self) -> str:
        """The URL of the bucket; empty for a local path."""
        return "" if self.is_local else "/".join(self._path.split("/")[:3])

    @property
    def is_local(self) -> bool:
        return isinstance(self._files, LocalFiles)

    @property
    def name(self) -> str:
        return self._path.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        """The root of a disk or bucket is its own parent."""
        above = self._path.rpartition("/")[0]
        return self if above.endswith(":/") else self.at(above or "/")

    @property
    def storage_options(self) -> dict[str, str] | None:
        """The options as text, which is how deltalake takes them."""
        return (self._files.options or None) if isinstance(self._files, Bucket) else None

    @property
    def polars_options(self) -> dict[str, Any] | None:
        options = self.storage_options
        return options and {key: int(text) if key == "max_retries" else text for key, text in options.items()}

    def redact(self, text: str) -> str:
        """Another library's message about this store, without secrets."""
        return self._files.redact(text) if isinstance(self._files, Bucket) else text

    def stat(self) -> Entry | None:
        """None if this is a folder, or absent."""
        return self._files.stat(self._path)

    def children(self) -> tuple[builtins.list[str], builtins.list[Entry]]:
        """The folder names and the files directly inside."""
        return self._files.children(self._path)

    def list(self, enter: Callable[[str], bool] = lambda folder: True) -> builtins.list[Entry]:
        """Every file below, by name; none if absent. `enter` may turn down a folder by its relative name."""
        return sorted(self._files.walk(self._path, enter), key=lambda entry: entry.name)

    def open(self) -> BinaryIO:
        """A seekable stream that holds little of the file in memory."""
        return self._files.open(self._path)

    def read_bytes(self, start: int = 0, end: int | None = None) -> bytes:
        return self._files.read(self._path, start, end)

    def write_bytes(self, data: bytes) -> None:
        """Readers see the old contents or the new, never a part. Creates the folders above."""
        self._files.write(self._path, data, replace=True)

    def create_bytes(self, data: bytes) -> None:
        """Like `write_bytes`, but of several writers all save one get `FileExistsError`."""
        self._files.write(self._path, data, replace=False)

    def delete(self) -> None:
        """Remove one file, if it is there."""
        self._files.delete(self._path)


Place: TypeAlias = str | os.PathLike[str] | StoragePath | Location


def is_place(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike | Location) or _is_storage_path(thing)


def _is_storage_path(thing: object) -> bool:
    return all(hasattr(type(thing), name) for name in ("protocol", "path", "storage_options"))


def _unwrapped(path: Any, options: Mapping[str, Any] | None) -> tuple[str, Mapping[str, Any] | None]:
    if path.protocol in ("", "file", "local"):
        return path.path, None
    url = f"{path.protocol}://{path.path}"
    if own := sorted(path.storage_options.keys() - {"conn_id"}):
        raise OptionError(
            f"The path {url} has the fsspec settings {', '.join(own)}, which cannot be passed on. Put them "
            "in an Airflow connection, or give the URL as text with storage_options."
        )
    if conn_id := getattr(path, "conn_id", None):
        # Only Airflow makes such a path, so this is the one place where the provider is needed from below.
        options = import_module("friedman_ops.airflow.connections").storage_options_for(conn_id)
    return url, options


def _bucket_url(url: re.Match[str]) -> str:
    """No message here repeats the URL, which may hold a password."""
    scheme = _SCHEMES.get(url["scheme"].lower())
    if scheme is None:
        raise OptionError(
            f"{url['scheme']}:// is not a place for files. Use a local path or an s3://, gs:// or az:// URL; "
            "to read from a database, give the query in sql."
        )
    if ":" in url["host"] or has_secret_query(url.string) or ("@" in url["host"] and scheme in ("s3", "gs")):
        raise OptionError(
            f"The {scheme}:// URL holds credentials or a port. Pass those in storage_options instead."
        )
    if not url["host"]:
        raise OptionError(f"The {scheme}:// URL names no bucket.")
    container, _, server = url["host"].partition("@")
    if server and not server.endswith((".core.windows.net", ".fabric.microsoft.com")):
        raise OptionError(
            f"The Azure client does not know the host in this URL. Use az://{container}/..., and give "
            "azure_storage_account_name and azure_storage_endpoint in storage_options."
        )
    host = url["host"].replace(".blob.", ".dfs.") if url["scheme"].lower().startswith("wasb") else url["host"]
    return f"{scheme}://{host}"
