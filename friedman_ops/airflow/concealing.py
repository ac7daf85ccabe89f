"""Airflow stores and shows a task's arguments. Those that hold a secret travel in a wrapper that hides it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from friedman_ops.connections.uris import is_secret

_SENSITIVE = frozenset({"source", "to", "cache", "report", "work_dir", "storage_options"})

# Up to the last '@', so that a password whose own '@' or '/' is not percent-encoded is hidden whole.
_PASSWORD = re.compile(r"(://[^:/]*:).*@", re.DOTALL)
_QUERY_FIELD = re.compile(r"([?&][^=&?]*=)[^&]*")
_TEMPLATE = re.compile(r"\{\{.*?\}\}", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Concealed:
    """Not a `str` or `dict`: Airflow would store those as they are, and stores other objects as text."""

    value: Any

    def __repr__(self) -> str:
        return str(_redacted(self.value))


def conceal(name: str, value: Any) -> Any:
    if name not in _SENSITIVE or not isinstance(value, str | list | tuple | Mapping):
        return value
    return value if _redacted(value) == value else Concealed(value)


def reveal(value: Any) -> Any:
    return value.value if isinstance(value, Concealed) else value


def spells_out_secret(name: str, value: Any) -> bool:
    """Whether there is a secret even before templates are rendered."""
    if name not in _SENSITIVE:
        return False
    blanked = _each_text(value, lambda key, text: _TEMPLATE.sub("***", text))
    return isinstance(conceal(name, blanked), Concealed)


def _redacted(value: Any) -> Any:
    return _each_text(value, _redacted_text)


def _redacted_text(key: str, text: str) -> str:
    # Flags such as aws_skip_signature only look like secrets.
    if (is_secret(key) or "connection_string" in key.lower()) and text.lower() not in ("true", "false"):
        return "***"
    if "://" not in text:
        return text
    text = _PASSWORD.sub(r"\1***@", text)
    return _QUERY_FIELD.sub(lambda field: field[1] + "***" if is_secret(field[1]) else field[0], text)


def _each_text(value: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """A copy in which `change` has seen every string, with the keys that lead to it."""
    if isinstance(value, Mapping):
        return {name: _each_text(item, change, f"{key} {name}") for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_each_text(item, change, key) for item in value)
    return change(key, value) if isinstance(value, str) else value
