"""Copy the table of options into the signatures: `make generate`.

Editors do not run code, so they complete only the keywords that a signature spells out. Each copy lies
between a line that says "options: NAME", where NAME is a key of `BLOCKS`, and one that says "end of options".
"""

import json
import re
import textwrap
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

from friedman_ops.options import Options
from friedman_ops.options.table import IN_EXPRESSIONS, OPTIONS, Option

ROOT = Path(__file__).parents[1]
FILES = (
    "friedman_ops/evaluation.py",
    "friedman_ops/expressions.py",
    "friedman_ops/matrix.py",
    "friedman_ops/airflow/evaluate.py",
)
_BLOCK = re.compile(
    r"^(?P<start>(?P<indent> *)# options: (?P<name>\w+)[^\n]*\n)"
    r".*?(?P<end>^ *# end of options)",
    re.MULTILINE | re.DOTALL,
)


def _source(value: object) -> str:
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _hint(option: Option, *, templated: bool = False) -> str:
    kind = option.kind
    if templated and kind.operator_hint:
        return kind.operator_hint
    types = kind.hint.split(" | ")
    if templated and kind.from_text:
        types.append("str")
    if option.default is None and kind.hint not in ("object", "hints.Margins"):  # these include None
        types.append("None")
    return " | ".join(dict.fromkeys(types))


def _keywords(names: Iterable[str], *, templated: bool = False) -> str:
    wanted = set(names)
    return "".join(
        f"{name}: {_hint(option, templated=templated)} = {_source(option.default)},\n"
        for name, option in OPTIONS.items()
        if name in wanted
    )


BLOCKS = {
    "all": _keywords(OPTIONS),
    "expression": _keywords(IN_EXPRESSIONS),
    "matrix": _keywords(field.name for field in fields(Options)),
    "operator": _keywords(OPTIONS, templated=True),
}


def rewritten(text: str) -> str:
    def filled(block: re.Match[str]) -> str:
        return block["start"] + textwrap.indent(BLOCKS[block["name"]], block["indent"]) + block["end"]

    text, found = _BLOCK.subn(filled, text)
    if not found:
        raise ValueError("The file has lost the lines that mark its options.")
    return text


if __name__ == "__main__":
    for name in FILES:
        (ROOT / name).write_text(rewritten((ROOT / name).read_text()))
