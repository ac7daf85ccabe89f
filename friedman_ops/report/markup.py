"""Users' text as Markdown and as LaTeX, in which it must stay text."""

import re
from collections.abc import Collection, Sequence

# An underscore inside a word is no emphasis. A mention or an issue's number would notify someone on GitHub.
_MARKDOWN = re.compile(r"[\\`*\[\]>|~&$]|<(?! )|(?<![^\W_])_|_(?![^\W_])")
_MENTION = re.compile(r"(?<!\w)@(?=\w)|#(?=\d)|:(?=//)")
_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*-`"}  # after a line break, or doubled, these would mean more
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"χ": r"$\chi$", "²": r"$^2$", "·": r"$\cdot$"}
)


def markdown(words: str) -> str:
    return _MENTION.sub(r"\g<0>&#8203;", _MARKDOWN.sub(r"\\\g<0>", words))


def latex(words: str) -> str:
    return re.sub(r"\{-\}(?!\{-\})", "-", words.translate(_LATEX))


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, right: Collection[int]) -> str:
    """Of cells that are Markdown already. It is padded, so that it reads well as plain text too."""
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * (width - 1) + (":" if i in right else "-") for i, width in enumerate(widths)]

    def line(cells: Sequence[str]) -> str:
        padded = (
            cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(cells)
        )
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, [header, rule, *rows]))
