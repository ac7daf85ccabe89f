"""`settings` in any of its forms, as a list of entries that are not yet checked."""

import csv
import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import polars as pl
import yaml

from friedman_ops.errors import OptionError
from friedman_ops.sources.opening import ArrowStream
from friedman_ops.storage import Location

Settings: TypeAlias = (
    Sequence[Mapping[str, Any]] | pl.DataFrame | pl.LazyFrame | ArrowStream | str | os.PathLike[str]
)


def read_settings(settings: Any, storage_options: Mapping[str, Any] | None) -> tuple[list[Any], str]:
    """The entries, and what to call their source in a message."""
    name = "settings"
    if isinstance(settings, str | os.PathLike | Location):
        location = settings if isinstance(settings, Location) else Location(settings, storage_options)
        settings, name = _parse(location), str(location)
    elif "pandas" in sys.modules and isinstance(settings, sys.modules["pandas"].DataFrame):
        settings = settings.astype(object).where(settings.notna(), None).to_dict("records")
    elif isinstance(settings, pl.LazyFrame):
        settings = settings.collect().to_dicts()
    elif hasattr(settings, "__arrow_c_stream__"):
        settings = pl.DataFrame(settings).to_dicts()
    if not isinstance(settings, list | tuple) or not settings:
        raise OptionError(
            f"{name} must be a list of one or more entries, such as [{{'experiment': 'search', 'control': "
            "'old'}]. In YAML, start each entry with a dash."
        )
    return list(settings), name


def _parse(location: Location) -> Any:
    parser = _PARSERS.get(location.name.rpartition(".")[2].lower())
    if parser is None:
        raise OptionError(f"The name of the settings file {location} must end in .yaml, .yml, .json or .csv.")
    try:
        return parser(location.read_bytes().decode("utf-8-sig"))
    except (FileNotFoundError, IsADirectoryError):
        raise OptionError(f"There is no settings file at {location}.") from None
    except UnicodeDecodeError:
        raise OptionError(f"The settings file {location} is not UTF-8 text. Save it as UTF-8.") from None
    except (OSError, ValueError, csv.Error, yaml.YAMLError) as error:
        reason = " ".join(str(error).split())
        raise OptionError(f"The settings file {location} cannot be read: {reason}") from None


def _once_each(pairs: Iterable[tuple[Any, Any]], place: str = "") -> dict[Any, Any]:
    """Parsers keep the last of two equal keys, which would quietly join two entries into one."""
    found: dict[Any, Any] = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"{name!r} is given twice{place}, as {found[name]!r} and {value!r}.")
        found[name] = value
    return found


class _TextLoader(yaml.SafeLoader):  # type: ignore[misc, unused-ignore]
    """Leaves values as text. Plain YAML would turn the variant `off` into False, and `1.10` into 1.1."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        names = [key.value for key, _ in node.value]
        for number, (key, _) in enumerate(node.value):
            if key.value in names[:number]:
                raise ValueError(
                    f"line {key.start_mark.line + 1} gives {key.value!r} a second time. Start each entry "
                    "with a dash, and give each field once."
                )
        # In a mapping by metric, a forgotten value stays empty text, which is refused. A null would inherit.
        for _, field in node.value:
            for _, value in field.value if isinstance(field, yaml.MappingNode) else ():
                if value.value == "":
                    value.tag = "tag:yaml.org,2002:str"
        return node


def _from_yaml(text: str) -> Any:
    return yaml.load(text, _TextLoader)


def _from_json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_once_each)


def _from_csv(text: str) -> list[dict[str, str | None]]:
    separator = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    header, entries = [name.strip() for name in next(reader, [])], []
    for row in reader:
        cells = [cell.strip() or None for cell in row]
        if any(cells[len(header) :]):
            raise ValueError(f"line {reader.line_num} has more cells than the header. Put lists in quotes.")
        if any(cells):
            entries.append(_once_each(zip(header, cells, strict=False), f" on line {reader.line_num}"))
    return entries


_PARSERS: dict[str, Callable[[str], Any]] = {
    "yaml": _from_yaml,
    "yml": _from_yaml,
    "json": _from_json,
    "csv": _from_csv,
    "tsv": _from_csv,
}
