"""Labels and numbers as people read them."""

import math
import re
import unicodedata
import zlib
from collections.abc import Sequence
from datetime import datetime, time

import polars as pl

from friedman_ops.ranking import labels

_NULL = "(null)"
WHOLE_GROUP = "(all)"  # in the place of a slice
_SMALL_P = 1e-4
_INSIDE_A_FIGURE = re.compile(r"[+-]?\d[\d.,]*%? \([+-]?\d\S* to [+-]?\d\S*\)| [=<] (?=\d)")
_NAMES_A_THING = re.compile(
    r"([a-z]{3,14}(?:_[a-z]{3,14})??)(?:[_ ](?:id|uuid|key|name|no|number|index|idx|hash))?"
)
# An id alone, an abbreviation, or a word that may be a plural already.
_NAMES_NOTHING = re.compile(r"(?:id|idx|index|\b(?:key|name|number|hash|time|data|[^aeiouy ]+)|[^s]s)$")
NO_BREAK = "\N{NO-BREAK SPACE}"
# Controls, surrogates, unassigned code points and line breaks; and the marks that reorder text.
_UNSAFE_CATEGORIES = frozenset({"Cc", "Cs", "Cn", "Zl", "Zp"})
_BIDI_CONTROLS = frozenset({"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"})


def printable(text: str) -> str:
    """The text with a visible escape for each character that could steer a terminal or break XML."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if _is_unsafe(char) else char for char in text)


def _is_unsafe(char: str) -> bool:
    return (
        unicodedata.category(char) in _UNSAFE_CATEGORIES or unicodedata.bidirectional(char) in _BIDI_CONTROLS
    )


def shorten(text: str, longest: int) -> str:
    """A checksum stands for the middle, so that two long texts do not come to look alike."""
    if len(text) <= longest:
        return printable(text)
    checksum = zlib.crc32(text.encode(errors="replace")) % 16**6
    tail = longest // 4
    return printable(f"{text[: longest - tail - 8]}…{checksum:06x}…{text[-tail:]}")


def label(value: object, longest: int = 40) -> str:
    """A treatment, key or column name. Quotes keep odd ones from looking like any other."""
    if value is None:
        return _NULL
    text = value if isinstance(value, str) else labels.as_text(pl.Series([value]))[0]
    if text in ("", _NULL, WHOLE_GROUP) or text.startswith('"') or text != printable(" ".join(text.split())):
        text = '"' + text.replace("\\", "\\\\") + '"'
    return shorten(text, longest)


def key(value: object) -> str:
    """Keys get more room than treatments, which must fit in sentences and pictures."""
    return label(value, 80)


def joined(keys: Sequence[str]) -> str:
    """The name of a group or a test, from the labels of its keys."""
    return " · ".join(key for key in keys if key != WHOLE_GROUP)


def listing(names: Sequence[str], total: int | None = None, most: int = 4) -> str:
    """'a, b and c', or 'a, b, c, d and 7 more'. `total` counts names that are not at hand, too."""
    shown = list(names[:most])
    if rest := (len(names) if total is None else total) - len(shown):
        shown.append(f"{rest:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def quoted(name: str) -> str:
    """A label within a sentence, where one such as `on` would read as a word of ours."""
    return name if name.startswith('"') else f'"{name}"'


def block_noun(columns: Sequence[str]) -> str:
    """'user' for the one block column `user_id`, and 'block' where the name does not say what a block is."""
    found = _NAMES_A_THING.fullmatch(columns[0].lower()) if len(columns) == 1 else None
    if not found or _NAMES_NOTHING.search(noun := found[1].replace("_", " ")):
        return "block"
    return noun


def plural(noun: str) -> str:
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return noun + ("es" if noun.endswith(("s", "x", "ch", "sh")) else "s")


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun if n == 1 else plural(noun)}"


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def aligned(values: Sequence[float], digits: int = 4) -> list[str]:
    """All with the same decimals, unless their sizes are too far apart for that."""
    sizes = [abs(value) for value in values if value]
    if not sizes or not 1e-4 <= min(sizes) <= max(sizes) < min(1e12, 1000 * min(sizes)):
        return [f"{value:.{digits}g}" for value in values]
    decimals = max(0, digits - 1 - math.floor(math.log10(max(sizes))), 1 - math.floor(math.log10(min(sizes))))
    return [f"{value:.{decimals}f}" for value in values]


def signed(values: Sequence[float], *, width: float) -> list[str]:
    """Numbers with their signs, to two significant digits of `width`, which is their uncertainty."""
    if not 1e-5 <= width < math.inf or max(map(abs, values)) >= 1e9:
        return [f"{value:+.3g}" if value else "0" for value in values]
    decimals = max(int(max(map(abs, values)) < 100), 1 - math.floor(math.log10(width)))
    return [f"{value:+,.{decimals}f}" if value else "0" for value in values]


def unbroken(prose: str) -> str:
    """With no-break spaces in such as '+2% (+1 to +3)' and 'p = 0.01', so that each stays on one line."""
    return _INSIDE_A_FIGURE.sub(lambda found: found[0].replace(" ", NO_BREAK), prose)


def sentence(words: str) -> str:
    """With a capital at the start. Only for words of our own: a label keeps its case."""
    return words[:1].upper() + words[1:]


def agreement(kendall_w: float | None) -> str:
    return "-" if kendall_w is None else f"{kendall_w:.3f}"


def share(value: float) -> str:
    """Only none is 0%, and only all is 100%."""
    return f"{value:.0%}" if value in (0, 1) else f"{min(max(value, 0.001), 0.999):.1%}"


def p_value(p: float | None, alpha: float) -> str:
    """With enough digits to stay on its own side of alpha. A p of zero is one that underflowed."""
    if p is None:
        return "-"
    if p < _SMALL_P <= alpha:
        return f"< {_SMALL_P}"
    if p < 1e-300:
        return "< 1e-300"
    texts = (f"{p:.{digits}g}" for digits in range(3, 18))
    return next(text for text in texts if (float(text) <= alpha) == (p <= alpha))


def p_clause(p: float, alpha: float) -> str:
    text = p_value(p, alpha)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def day(as_of: datetime) -> str:
    return f"{as_of:%b} {as_of.day}"


def moment(as_of: datetime) -> str:
    """A time in UTC; midnight is just its date."""
    return f"{as_of:%Y-%m-%d}" if as_of.time() == time() else f"{as_of:%Y-%m-%d %H:%M:%S} UTC"
