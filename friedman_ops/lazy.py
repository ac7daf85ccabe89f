"""Names that load on first use, so that importing a package in a DAG file stays cheap."""

from collections.abc import Callable, Mapping
from importlib import import_module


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
