"""What counts as a secret, and keeping secrets out of whatever is shown or stored.

Where the secrets are known, `hide` removes them from a text. Where they are not, `hide_in_argument` and
`hide_in_message` recognise them by their place in a URI or by their key.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from urllib.parse import quote

MASK = "***"

# A key that holds one of these words, in any case, names a secret.
_SECRET_KEY = re.compile("pass|pwd|secret|token|key|credential|sig|connection_string", re.IGNORECASE)
# These storage options only may hold one: a proxy's URL, or a service account as JSON and not as a path.
# They are kept out of messages, but a DAG may have them in its default_args.
_SOMETIMES_SECRET_KEY = re.compile("sas|account$|proxy", re.IGNORECASE)

# In an argument, all of the text is one URI. A password runs to the last '@', so that it is hidden whole
# even if its own '@' or '/' is not percent-encoded.
_PASSWORD_IN_URI = re.compile(r"(://[^:/]*:).*@", re.DOTALL)
_QUERY_FIELD = re.compile(r"([?&][^=&?]*=)[^&]*")
# The same, but never the rest of a glob, such as "day-0?/key=3".
_PLAIN_QUERY_FIELD = re.compile(r"([?&][\w-]*=)[^&?]*")

# In a message, a URI ends at a space, and one that was taken for a path may have lost a slash.
_PASSWORD_IN_MESSAGE = re.compile(r"(:/+[^\s:/@]*:)\S*(?=@)")
_URI_IN_MESSAGE = re.compile(r":/[^\s']*")
# Outside a URI only the plainest words count, since "key=3" or "design=b" is more likely a user's group.
_ASSIGNMENT_IN_MESSAGE = re.compile(r"((?:password|pwd|secret|token)=)[^\s&']+", re.IGNORECASE)


def is_secret(key: str) -> bool:
    return _SECRET_KEY.search(key) is not None


def has_secret_query(url: str) -> bool:
    """Whether it has a field such as `?sig=`."""
    _, mark, query = url.partition("?")
    return any(map(is_secret, _PLAIN_QUERY_FIELD.findall(mark + query)))


def among_storage_options(options: Mapping[str, str]) -> list[str]:
    """The values that no message may repeat."""
    return [
        value
        for key, value in options.items()
        if (is_secret(key) or _SOMETIMES_SECRET_KEY.search(key)) and not _is_flag(value)
    ]


def hide(text: str, secrets: Iterable[str]) -> str:
    """The text without these secrets, be they plain or percent-encoded."""
    spellings = {form for secret in secrets if secret for form in (secret, quote(secret, safe=""))}
    for spelling in sorted(spellings, key=len, reverse=True):  # one secret may be part of another
        text = text.replace(spelling, MASK)
    return text


def hide_in_store_error(text: str, options: Mapping[str, str]) -> str:
    """An object store's error, with its secrets hidden. Its URLs are signed, so they lose their queries."""
    text = hide(text, among_storage_options(options))
    text = re.sub(r"(https?://)[^/\s@]*@", r"\1", text)
    text = re.sub(r"(https?://[^\s?]*)\?\S*", r"\1", text)
    # A store's XML answer may quote the key id and the signed request.
    text = re.sub(r"(?s)(?:<\?xml|<Error>).*?<Code>(\w+)</Code>.*", r"\1", text)
    return text.partition("\n\nDebug source")[0].strip()


def hide_in_message(text: str) -> str:
    """A message, with whatever looks like a secret hidden."""
    text = _PASSWORD_IN_MESSAGE.sub(rf"\1{MASK}", text)
    text = _ASSIGNMENT_IN_MESSAGE.sub(rf"\1{MASK}", text)
    return _URI_IN_MESSAGE.sub(lambda uri: _PLAIN_QUERY_FIELD.sub(_hidden_field, uri[0]), text)


def hide_in_argument(value: Any) -> Any:
    """A copy of a URI, or of a list or mapping of URIs and options, with its secrets hidden."""

    def hidden(keys: str, text: str) -> str:
        if is_secret(keys) and not _is_flag(text):
            return MASK
        if "://" not in text:
            return text
        return _QUERY_FIELD.sub(_hidden_field, _PASSWORD_IN_URI.sub(rf"\1{MASK}@", text))

    return each_text(value, hidden)


def each_text(value: Any, change: Callable[[str, str], str], keys: str = "") -> Any:
    """A copy in which `change` has seen every string, after the keys that lead to it."""
    if isinstance(value, Mapping):
        return {name: each_text(item, change, f"{keys} {name}") for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(each_text(item, change, keys) for item in value)
    return change(keys, value) if isinstance(value, str) else value


def _hidden_field(field: re.Match[str]) -> str:
    return field[1] + MASK if is_secret(field[1]) else field[0]


def _is_flag(value: str) -> bool:
    """Options such as aws_skip_signature only look like secrets."""
    return value.lower() in ("true", "false")
