"""Checks of the arguments that the calls on a warehouse share."""

from datetime import datetime

from friedman_ops.errors import OptionError
from friedman_ops.options.checks import checked_time
from friedman_ops.options.reading import instant


def utc_time(time: object, parameter: str = "as_of") -> datetime:
    """A date, a datetime or ISO 8601 text as an instant. Without a zone, it is in UTC."""
    return instant(checked_time(parameter, time))


def checked_name(parameter: str, value: object, *, may_be_empty: bool = False) -> str:
    if not isinstance(value, str) or "\0" in value or not (value.strip() or may_be_empty):
        raise OptionError(f"{parameter}={value!r} must be a name, given as text.")
    return str(value)
