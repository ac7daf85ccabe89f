"""Values as people write them. A file's decimal mark must follow from its cells, or be given."""

import re
from dataclasses import dataclass, field

import polars as pl

from friedman_ops.errors import DataError, SchemaError, warn

FLAGS = {"true": True, "false": False}

_MISSING = ["na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "\\n"]
_MISSING += ["-", "--", "\u2013", "\u2014", ".", "?"]
_ERROR_CELL = r"^#[\p{L}/0]+[!?]$"  # such as #DIV/0! or #WERT!
_SPACES = " '\u2019\xa0\u2009\u202f"  # between thousands
_PERCENT = rf"[{_SPACES}]?%$"
_DURATION = (
    r"^(?:(?P<days>-?[0-9]{1,6}) days?,? \+?|(?P<minus>-))?"
    r"(?:(?P<hours>[0-9]{1,6}):)?(?P<minutes>[0-9]{1,6}):(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?)$"
)
_HEAD = 200  # cells that are looked at closely before the rest is tried as plain numbers
_TYPES = {"true or false": pl.Boolean(), "a duration": pl.Duration("us"), "a percentage": pl.Float64()}
_NUMBER = "a plain number"


def _pattern(point: str, groups: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{groups}][0-9]{{3}})+)"
    number = rf"({whole}([{point}][0-9]*)?|[{point}][0-9]+)"
    return rf"^[+-]?({number}(e[+-]?[0-9]+|[{_SPACES}]?%)?|inf|infinity)$"


def present(cells: pl.Expr) -> pl.Expr:
    """Lower case, and null for each way to write a missing value."""
    text = cells.str.to_lowercase().str.replace("\u2212", "-", literal=True)
    return pl.when(~text.is_in(_MISSING) & ~text.str.contains(_ERROR_CELL)).then(text)


def parse(cells: pl.Expr, point: str, dtype: pl.DataType) -> pl.Expr:
    """Null where a cell is not of the type. As in a spreadsheet, 3% is 0.03."""
    text = present(cells)
    if dtype == pl.Boolean:
        return text.replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
    if dtype == pl.Duration:

        def part(name: str) -> pl.Expr:
            return text.str.extract(_DURATION, re.compile(_DURATION).groupindex[name])

        days, hours, minutes = (part(name).cast(pl.Int64) for name in ("days", "hours", "minutes"))
        seconds = part("seconds").str.replace(",", ".").cast(pl.Float64)
        micros = (60 * hours.fill_null(0) + minutes) * 60_000_000 + (seconds * 1e6).round().cast(pl.Int64)
        signed = pl.when(part("minus").is_null()).then(micros).otherwise(-micros)
        return (days.fill_null(0) * 86_400_000_000 + signed).cast(dtype)
    marks = _SPACES + ("," if point == "." else ".")
    plain = text.str.replace_all(f"[{marks}]", "").str.replace(",", ".", literal=True)
    return plain.str.replace("%", "e-2", literal=True).cast(dtype, strict=False)


@dataclass
class Evidence:
    """What the cells of one file have shown so far about their types and its decimal mark."""

    path: str
    given: str | None
    separator: str | None  # None for workbooks and JSON, whose own numbers have a point
    alike: bool = False  # the columns are compared with each other
    against: dict[str, str] = field(default_factory=dict)  # for each mark, a cell that rules it out
    marked: dict[str, str] = field(default_factory=dict)  # for each mark, a cell that holds it
    types: dict[str, pl.DataType] = field(default_factory=dict)
    kinds: dict[str, tuple[str, str]] = field(default_factory=dict)  # by column: what it holds, and a cell
    clocks: dict[bool, str] = field(default_factory=dict)  # a duration, by whether it shows its units

    def add(self, name: str, cells: pl.Series, lines: pl.Series) -> pl.Series:
        """Returns the cells as numbers if they are plainly so, and otherwise as they are."""
        kind = self.kinds.get("" if self.alike else name, ("",))[0]
        if not (kind == _NUMBER and self.types.get(name) == pl.Float64 and "," in self.against):
            self._judge(name, cells[:_HEAD], lines[:_HEAD])
        kind, dtype = self.kinds.get("" if self.alike else name, ("",))[0], self.types.get(name, pl.Null())
        if kind != _NUMBER or not (dtype == pl.Int64 or (dtype == pl.Float64 and "," in self.against)):
            if len(cells) > _HEAD:
                self._judge(name, cells, lines)
            return cells
        plain = cells.cast(dtype, strict=False)
        if plain.null_count() > cells.null_count():
            odd = plain.is_null() & cells.is_not_null()
            if self._judge(name, cells.filter(odd), lines.filter(odd)):
                return cells
        return plain.fill_nan(None) if dtype.is_float() and plain.is_nan().any() else plain

    def point(self) -> str:
        if self.given is not None and self.given in self.against:
            raise DataError(
                f"In {self.path}, {self.against[self.given]}, which is not a number with "
                f"decimal={self.given!r}. Correct the cell, or the option."
            )
        if self.given is not None:
            return self.given
        if len(self.against) == 2:
            raise DataError(
                f"{self.path} mixes decimal points and commas: {self.against[',']}, and {self.against['.']}. "
                "Write all numbers one way."
            )
        if self.against:
            return "," if "." in self.against else "."
        doubt = self.marked.get(",") or (self.marked.get(".") if self.separator not in (",", None) else None)
        if doubt:
            raise DataError(
                f"In {self.path}, {doubt}, and no cell shows whether that mark separates decimals or "
                "thousands. Set decimal='.' or decimal=','."
            )
        return "."

    def report_clocks(self) -> None:
        if list(self.clocks) == [False]:
            warn(
                f"In {self.path}, {self.clocks[False]}, which is read as minutes and seconds. If it means "
                "hours and minutes, the ranks are right but the means are 60 times too small: add ':00'."
            )

    def _judge(self, name: str, cells: pl.Series, lines: pl.Series) -> bool:
        """Whether any cell holds a value."""
        rows = pl.DataFrame({"cell": cells, "line": lines}).with_row_index("row", 1)
        rows = (
            rows.filter(pl.col("cell").is_first_distinct())
            .with_columns(text=present(pl.col("cell")))
            .drop_nulls("text")
        )
        text = rows["text"]
        if text.is_empty():
            return False

        def first(mask: pl.Series) -> str:
            _, cell, line, _ = rows.row(mask.arg_true()[0])
            return f"column {name!r} holds {cell[:80]!r} on line {line}"

        fits = {mark: text.str.contains(_pattern(mark, _SPACES + other)) for mark, other in (".,", ",.")}
        if not (self.separator or self.given):
            fits[","] &= ~text.str.contains(r"^[+-]?[0-9]+\.[0-9]+$")
        number, percent = fits["."] | fits[","], text.str.contains(_PERCENT)
        masks = (text.is_in(list(FLAGS)), text.str.contains(_DURATION), number & percent)
        if (wrong := ~(number | masks[0] | masks[1])).any():
            raise SchemaError(
                f"In {self.path}, {first(wrong)}, which is text where a number should be. "
                + _advice(wrong, rows["row"], at_top=name not in self.types)
            )
        kinds = dict(zip(_TYPES, masks, strict=True)) | {_NUMBER: number & ~percent & (text != "0")}
        for kind, mask in kinds.items():
            if mask.any():
                before, cell = self.kinds.setdefault("" if self.alike else name, (kind, first(mask)))
                if before != kind:
                    raise SchemaError(
                        f"In {self.path}, {cell}, which is {before}, but {first(mask)}, which is {kind}. "
                        "Write all values one way."
                    )
        kind = self.kinds.get("" if self.alike else name, (_NUMBER,))[0]
        whole = text.cast(pl.Int64, strict=False).null_count() == 0
        dtype = _TYPES.get(kind, pl.Int64() if whole and self.types.get(name) != pl.Float64 else pl.Float64())
        if not dtype.is_numeric() and (number.any() or self.types.get(name, dtype) != dtype):
            cell = self.kinds["" if self.alike else name][1]
            raise SchemaError(f"In {self.path}, {cell} beside a plain 0. Write all values one way.")
        self.types[name] = dtype
        if dtype == pl.Duration:
            self.clocks.setdefault(bool(text.str.contains(r":.*[:.,]").any()), first(masks[1]))
        for mark, fit in fits.items() if dtype.is_numeric() else ():
            if mark not in self.against and not fit.all():
                self.against[mark] = first(~fit)
            if mark not in self.marked and (holds := text.str.contains(mark, literal=True)).any():
                self.marked[mark] = first(holds)
        return True


def _advice(wrong: pl.Series, rows: pl.Series, *, at_top: bool) -> str:
    """`wrong` marks the text among a column's distinct cells, and `rows` counts from 1."""
    if wrong.all() and len(wrong) > 1 and at_top:
        return "If the answers are words, list them in levels, from lowest to highest."
    advice = "Write plain numbers without units, and leave a missing one empty or NA."
    last = wrong.arg_true()[-1]
    if at_top and wrong[: last + 1].all() and rows[last] < 10:
        advice += f" If the header has more rows, set skip_rows_after_header={rows[last]}."
    return advice
