"""Taking URIs apart. No message here repeats a URI, since it may hold a password."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from friedman_ops.errors import OptionError
from friedman_ops.runtime.secrets import is_secret

_SERVER = r"(?:\[[^\]]*\]|[^:/?#@,\[\]]*)(?::\d+)?"
_URI = re.compile(
    rf"""[\w+]+://
    (?:(?P<user>[^:/?\#@]*)(?::(?P<password>[^/?\#@]*))?@)?
    (?P<server>{_SERVER}(?:,{_SERVER})*)
    (?P<path>/[^?\#@]*)?
    (?:\?(?P<query>[^\#]*))?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Uri:
    user: str
    server: str  # host and port
    path: tuple[str, ...]
    password: str = field(repr=False)
    query: dict[str, str] = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)


def scheme_of(uri: str) -> str:
    """What stands before the first ':' or '+', which makes postgresql+psycopg:// Postgres."""
    match = re.match(r"([A-Za-z]+)[:+]", uri)
    return match[1].lower() if match else ""


def parse(uri: str, form: str) -> Uri:
    match = _URI.fullmatch(uri)
    parts = match.groupdict(default="") if match else {}
    pairs = [pair.split("=", 1) for pair in parts.get("query", "").split("&") if pair]
    if match is None or any(len(pair) != 2 for pair in pairs):
        raise OptionError(
            f"The URI is not of the form {form}. Percent-encode any @ / ? # or % in a user name or "
            "password, for example with urllib.parse.quote(password, safe='')."
        )
    hidden = [parts["password"], *(value for key, value in pairs if is_secret(key))]
    return Uri(
        user=unquote(parts["user"]),
        server=unquote(parts["server"]),
        path=tuple(unquote(part) for part in parts["path"].split("/") if part),
        password=unquote(parts["password"]),
        query={unquote(key): unquote(value) for key, value in pairs},
        secrets=(*hidden, *map(unquote, hidden)),
    )
