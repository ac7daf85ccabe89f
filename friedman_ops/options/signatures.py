"""What the public calls share: help on each option, and a suggestion for one that is misspelt."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

from friedman_ops.options import checks
from friedman_ops.options.table import OPTIONS

_Call = TypeVar("_Call", bound=Callable[..., Any])

_ARGS = re.compile(r"^Args:\n(?:    .*\n)*", re.MULTILINE)

MEANINGS = {name: option.explanation() for name, option in OPTIONS.items()}


def takes_options(call: _Call) -> _Call:
    """Explain the call's options in its docstring, and answer an unknown keyword with an `OptionError`."""
    parameters = inspect.signature(call).parameters
    keywords = [name for name, own in parameters.items() if own.kind is not own.VAR_POSITIONAL]

    @wraps(call)
    def checked(*arguments: Any, **given: Any) -> Any:
        checks.known_names(given, keywords)
        return call(*arguments, **given)

    checked.__doc__ = with_meanings(call.__doc__, parameters)
    return cast(_Call, checked)


def with_meanings(docstring: str | None, names: Iterable[str]) -> str | None:
    """The docstring, with a line for each of these options that its "Args:" section leaves out."""

    def completed(section: re.Match[str]) -> str:
        lacking = [name for name in names if name in MEANINGS and f"\n    {name}: " not in section[0]]
        return section[0] + "".join(map(_line, lacking))

    return docstring and _ARGS.sub(completed, inspect.cleandoc(docstring) + "\n")


def _line(name: str) -> str:
    """Values lose their backticks, and names keep them."""
    plain = re.sub(r'`("[^`]*"|None|True|False)`', r"\1", MEANINGS[name])
    return textwrap.fill(f"    {name}: {plain}", 100, subsequent_indent=" " * 8) + "\n"
