"""Sources given as NAME=PATH, one for each treatment. No message repeats a path, which may hold a secret."""

import os
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path

from friedman_ops.cli.option_flags import flag_of
from friedman_ops.errors import FriedmanError, OptionError
from friedman_ops.sources.listing import list_files
from friedman_ops.storage import Location

_NAMED = re.compile(r"[^/\\*?[=]+=")  # what has a folder, a scheme or a wildcard before '=' is a path
_NAMING_TREATMENTS = {"treatment", "treatment_from_file", "wide", "wide_all"}


def by_name(sources: Sequence[str], flags: Collection[str]) -> dict[str, str] | None:
    """Each treatment's path. None if the sources are plain paths, or a database."""
    named = [] if "sql" in flags else [source.split("=", 1) for source in sources if _is_named(source)]
    if not named:
        return None
    reading = f"No file or folder is called {named[0][0]}=..., so it is read as NAME=PATH"
    if clash := _NAMING_TREATMENTS.intersection(flags):
        raise OptionError(f"{reading}. That names the treatments, and takes no {flag_of(min(clash))}.")
    if len(named) < len(sources):
        place = next(i for i, source in enumerate(sources, 1) if not _is_named(source))
        raise OptionError(
            f"{reading}, but source {place} is a plain path. Name every source, or none. A name holds none "
            "of / \\ * ? [, and what starts with the name of a file or folder here stays a path."
        )
    if len(named) < 2:
        raise OptionError(f"{reading}. That needs two or more treatments, as in old=a.csv new=b.csv.")
    paths: dict[str, str] = {}
    for name, path in named:
        if name in paths:
            raise OptionError(f"{reading}, and {name!r} is named twice. Give several files as a glob.")
        if not path.strip():
            raise OptionError(f"{name}= has no path. Write NAME=PATH, without a space.")
        paths[name] = path
    _refuse_shared(paths)
    return paths


def _is_named(source: str) -> bool:
    """Only the first folder is looked for, so that a typo below `day=1/` is still a typo in a path."""
    if not _NAMED.match(source):
        return False
    first = source.partition("/")[0]
    if os.path.lexists(first):
        return False
    return not (re.search(r"[*?[]", first) and any(fnmatchcase(one.name, first) for one in Path().iterdir()))


def _refuse_shared(paths: dict[str, str]) -> None:
    """A treatment that is compared with itself shows no harm, and so would pass a check."""
    files = {name: _files_at(Location(path)) for name, path in paths.items()}
    for one, other in combinations(files, 2):
        if files[one] & files[other]:
            raise OptionError(f"{one}= and {other}= would read the same files. Give each treatment its own.")


def _files_at(place: Location) -> set[str]:
    """An object store is not listed a second time for this, so there only the URL counts."""
    if not place.is_local:
        return {str(place)}
    found = [str(place)]
    with suppress(FriedmanError, OSError):  # a table's folder, or a fault that reading will report
        found += [file.path for file in list_files([place])]
    return set(map(os.path.realpath, found))
