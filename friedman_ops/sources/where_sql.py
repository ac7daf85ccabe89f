"""The Boolean structure of a SQL condition. Polars parses everything else."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, TypeVar

from friedman_ops.errors import OptionError

T = TypeVar("T")

# A token, or what stands between a pair of brackets or between CASE and END, both included.
_Item: TypeAlias = "str | list[_Item]"

_NAME = r'(?:[^\W\d][\w$]*|"(?:[^"]|"")*"|`[^`]*`)'
_TOKEN = re.compile(
    rf"""--[^\n]* | /\*.*?\*/
    | [eE]'(?:[^'\\]|\\.|'')*' | '(?:[^']|'')*' | \$(\w*)\$.*?\$\1\$
    | {_NAME}(?:\.{_NAME})* | \d[\w.]* | \s+ | .""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]", "case": "end"}
_DEEPEST = 100
_VOLATILE = re.compile(r"current_\w+|local(time|timestamp)|now|today|rand\w*")


def operands(text: str) -> list[str]:
    """The operands of the top-level AND, each spelled so that Polars reads it rightly and quickly."""
    return [_spelled(items) for items in _chain(_nested(text), "and")]


def joined(conditions: Sequence[str], operator: str) -> str:
    return balanced(conditions, lambda left, right: f"({left}) {operator} ({right})")


def balanced(terms: Sequence[T], join: Callable[[T, T], T]) -> T:
    """Polars takes cubic time over a long chain of AND or OR, and about linear time over a shallow tree."""
    half = len(terms) // 2
    return join(balanced(terms[:half], join), balanced(terms[half:], join)) if half else terms[0]


def is_volatile(text: str, columns: Sequence[str]) -> bool:
    """Whether the condition asks for the time or for chance. A column may have a name like theirs."""
    tokens = [token for token in _tokens(text) if not token.isspace()]
    return any(
        _VOLATILE.fullmatch(token.lower()) and (token not in columns or following == "(")
        for token, following in zip(tokens, [*tokens[1:], ""], strict=True)
    )


def _tokens(text: str) -> Iterator[str]:
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith(("--", "/*")):
            yield " "
        elif token.lower() == "user":  # SQL takes this common column name for a function
            yield f'"{token}"'
        elif re.fullmatch(rf"{_NAME}(\.{_NAME})+", token):  # the source resolves a dotted path
            steps = (step[1:-1] if step[0] in '"`' else step for step in re.findall(_NAME, token))
            yield '"' + ".".join(steps) + '"'
        else:
            yield token


def _nested(text: str) -> list[_Item]:
    levels: list[list[_Item]] = [[]]
    for token in _tokens(text):
        if token.lower() == "select":
            raise OptionError(f"where={text!r} must be one SQL condition, with no subquery.")
        if token.lower() in _CLOSERS:
            levels.append([])
        levels[-1].append(token)
        if len(levels) > 1 and token.lower() == _CLOSERS[_word(levels[-1][0])]:
            levels[-2].append(levels.pop())
        elif token == ")":
            raise OptionError(f"where={text!r} is not a SQL condition: a bracket closes too early.")
        if len(levels) > _DEEPEST:
            raise OptionError(f"where nests more than {_DEEPEST} brackets. Leave out the needless ones.")
    if len(levels) > 1:
        raise OptionError(f"where={text!r} is not a SQL condition: {levels[-1][0]!r} is never closed.")
    return levels[0]


def _chain(items: list[_Item], operator: str) -> list[list[_Item]]:
    """The operands of a chain of AND or of OR, also where some of them are in brackets."""
    items = _trimmed(items)
    if len(items) == 1 and _is_bracketed_condition(items[0]):
        return _chain(list(items[0][1:-1]), operator)
    if operator == "and" and "or" in map(_word, items):
        return [items]
    pieces: list[list[_Item]] = [[]]
    awaited = 0  # each BETWEEN has an AND of its own
    for item in items:
        word = _word(item)
        if word == operator and not awaited:
            pieces.append([])
        else:
            awaited += (word == "between") - (word == "and" and awaited > 0)
            pieces[-1].append(item)
    return [items] if len(pieces) == 1 else [one for piece in pieces for one in _chain(piece, operator)]


def _spelled(items: list[_Item]) -> str:
    for operator in ("or", "and"):
        if len(pieces := _chain(items, operator)) > 1:
            return joined([_spelled(piece) for piece in pieces], operator)
    rest = _trimmed(items[1:])
    if len(rest) == 1 and _word(items[0]) == "not" and _is_bracketed_condition(rest[0]):
        return f"not ({_spelled(rest)})"
    return _text(pieces[0])


def _is_bracketed_condition(item: _Item) -> bool:
    return isinstance(item, list) and item[0] == "(" and "," not in item


def _word(item: _Item) -> str:
    return item.lower() if isinstance(item, str) else ""


def _trimmed(items: list[_Item]) -> list[_Item]:
    filled = [index for index, item in enumerate(items) if not _word(item).isspace()]
    return items[filled[0] : filled[-1] + 1] if filled else []


def _text(item: _Item) -> str:
    return item if isinstance(item, str) else "".join(map(_text, item))
