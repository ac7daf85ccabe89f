"""Copy the registries of options, columns and doubts into the manual: `make generate`.

Each copy lies between a comment that says "table: NAME", where NAME is a key of `TABLES`, and one that says
"end of table".
"""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from friedman_ops.judging.doubts import REGISTRY, Weight
from friedman_ops.options.table import SECTIONS, Option
from friedman_ops.tables.schemas import ALL_SCHEMAS, DECISIONS_VIEW, RUNS, description_of

DOCS = Path(__file__).parents[1] / "docs"
_COPY = re.compile(r"(<!-- table: (\w+) [^\n]*\n).*?(<!-- end of table -->)", re.DOTALL)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join(["", lines[0], "|---" * len(header) + "|", *lines[1:], ""])


def _option_row(option: Option) -> list[str]:
    spelt = json.dumps(option.default) if isinstance(option.default, str) else repr(option.default)
    meaning = option.explanation() + (option.see and f" See {option.see}.")
    return [f"`{option.name}`" if option.default in (None, ()) else f"`{option.name}={spelt}`", meaning]


def _columns(schema: pa.Schema) -> str:
    return _table(["Column", "Meaning"], ([f"`{field.name}`", description_of(field)] for field in schema))


def _doubts(weight: Weight) -> str:
    own = (doubt for doubt in REGISTRY.values() if doubt.weight is weight)
    return _table(["Code", "When"], ([f"`{doubt.code}`", doubt.when] for doubt in own))


TABLES = {
    "options": "".join(
        f"\n### {heading}\n" + _table(["Option", "Meaning"], map(_option_row, options))
        for heading, options in SECTIONS.items()
    ),
    **{name: _columns(one) for name, one in (ALL_SCHEMAS | {"runs": RUNS, "view": DECISIONS_VIEW}).items()},
    **{weight.value: _doubts(weight) for weight in Weight},
}


def names_in(text: str) -> list[str]:
    return [copy[2] for copy in _COPY.finditer(text)]


def rewritten(text: str) -> str:
    return _COPY.sub(lambda copy: f"{copy[1]}{TABLES[copy[2]]}\n{copy[3]}", text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(rewritten(page.read_text("utf-8")), "utf-8")
