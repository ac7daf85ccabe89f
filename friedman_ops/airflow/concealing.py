"""Airflow stores and shows a task's arguments. Those that hold a secret travel in a wrapper that hides it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from friedman_ops.runtime import secrets

_SENSITIVE = frozenset({"source", "to", "cache", "report", "work_dir", "storage_options"})
_TEMPLATE = re.compile(r"\{\{.*?\}\}", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Concealed:
    """Not a `str` or `dict`: Airflow would store those as they are, and stores other objects as text."""

    value: Any

    def __repr__(self) -> str:
        return str(secrets.hide_in_argument(self.value))


def conceal(name: str, value: Any) -> Any:
    if name not in _SENSITIVE or not isinstance(value, str | list | tuple | Mapping):
        return value
    return value if secrets.hide_in_argument(value) == value else Concealed(value)


def reveal(value: Any) -> Any:
    return value.value if isinstance(value, Concealed) else value


def spells_out_secret(name: str, value: Any) -> bool:
    """Whether there is a secret even before templates are rendered."""
    if name not in _SENSITIVE:
        return False
    blanked = secrets.each_text(value, lambda keys, text: _TEMPLATE.sub(secrets.MASK, text))
    return isinstance(conceal(name, blanked), Concealed)
