"""Names that load on first use, so that importing a package in a DAG file stays cheap."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType


def lazy_names(
    package: str, homes: Mapping[str, str], before: Callable[[], object] | None = None
) -> Callable[[str], object]:
    """A `__getattr__` for `package`. `homes` gives each name's module, and `before` runs ahead of its import.

    Assign it only `if not TYPE_CHECKING`: a type checker that sees it accepts every misspelt name.
    """

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if before is not None:
            before()
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return load


def keep_importable(former: str, home: str) -> None:
    """Let the module `home` also be imported by its former name, without loading it now."""

    def load(name: str) -> object:
        if name.startswith("__"):  # tools that walk sys.modules ask for these
            raise AttributeError(f"module {former!r} has no attribute {name!r}")
        return getattr(import_module(home), name)

    sys.modules[former] = ModuleType(former)
    vars(sys.modules[former])["__getattr__"] = load
