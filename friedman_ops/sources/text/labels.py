"""Keys that arrive as text. A column gets another type only if no two labels merge by it."""

import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.sources.failures import LIBRARY_ERRORS, cause
from friedman_ops.sources.text import times
from friedman_ops.sources.text.numbers import FLAGS

# Missing only among numbers or dates: among words, NA may be North America.
MISSING = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "\\N"]

_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$"
_HEAD = 100  # labels that are tried before all of them are


class Labels:
    """The distinct labels of one column over all files, each with the first file that holds it."""

    def __init__(self, name: str, date_format: str | None) -> None:
        self._name, self._date_format = name, date_format
        self._texts, self._integers = _Distinct(pl.String()), _Distinct(pl.Int64())
        self.stays_text = False
        self.formatted = False  # whether `dtype` found the labels to fit date_format

    def add(self, cells: pl.Series, path: str) -> pl.Series:
        """Returns the cells as integers if that is all they are, which is much quicker to work with."""
        text = cells.alias("label")
        if self._date_format is None and text[:_HEAD].str.contains(_INTEGER).all():
            integers = text.cast(pl.Int64, strict=False)
            # Only a label that sorts before 1 can start with a sign or a zero.
            plain = text.filter(text < "1").str.contains(_INTEGER).all()
            if plain and integers.null_count() == text.null_count():
                self._integers.add(integers, path)
                return integers
        self._texts.add(text, path)
        return cells

    def known(self) -> pl.Series:
        """Every label, but for those that may mean a missing one."""
        labels = self._merged().get_column("label")
        return labels.filter(~labels.is_in(MISSING))

    def dtype(self) -> pl.DataType:
        texts = self._texts.merged().get_column("label")
        known = texts.filter(~texts.is_in(MISSING))
        if known.is_empty():
            return pl.Int64() if self._integers.any and not self.stays_text else pl.String()
        if self._date_format is not None and (dtype := self._formatted_type(known, self._date_format)):
            self.formatted = True
            return dtype
        if self.stays_text:
            return pl.String()
        for dtype in [pl.Int64()] if self._integers.any else [pl.Int64(), pl.Date(), pl.Boolean()]:
            if self._are(known[:_HEAD], dtype) and self._are(known, dtype):
                return dtype
        return pl.String()

    def parse(self, cells: pl.Series, dtype: pl.DataType) -> pl.Series:
        """Null where a label is not of the type, which after `dtype` means that it is missing."""
        text = pl.lit(cells)
        if cells.dtype == dtype:
            return cells
        if self.formatted and self._date_format is not None:
            typed = times.by_format(text, self._date_format)
        elif dtype == pl.Date:
            typed = text.cast(pl.String).str.to_date("%Y-%m-%d", strict=False)
        elif dtype == pl.Boolean:
            flags = text.cast(pl.String).str.to_lowercase()
            typed = flags.replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
        else:
            typed = text.cast(pl.String).cast(dtype, strict=False)
        return pl.select(typed).to_series()

    def check_spellings(self) -> None:
        """Refuse labels that are probably one label typed in two ways."""
        labels, same = self._merged(), pl.col("label")
        if labels["label"].str.contains(r"[^!-\-/-~]|,").any():
            same = same.str.normalize("NFKC").str.replace_all(r"\s+", " ")
            same = same.str.replace_all(r"[\p{Cc}\p{Cf}]|\.$", "").str.replace(r"^(-?[0-9]+)[.,]0+$", "$1")
        elif not all(labels["label"].str.contains(letters).any() for letters in ("[A-Z]", "[a-z]")):
            return
        clashes = labels.with_columns(same=same.str.to_lowercase()).filter(pl.col("same").is_duplicated())
        if len(clashes):
            (one, here, _), (other, there, _) = clashes.sort("same", "label").head(2).iter_rows()
            places = here if here == there else f"{here} and {there}"
            raise DataError(
                f"Column {self._name!r} of {places} holds both {one!r} and {other!r}, which differ only in "
                "case, spacing, letter width or a final point. Spell them alike; if they do differ, read "
                "the file into a DataFrame and pass that."
            )

    def _are(self, labels: pl.Series, dtype: pl.DataType) -> bool:
        spelled = dtype == pl.Boolean or labels.str.contains(_DATE if dtype == pl.Date else _INTEGER).all()
        return spelled and not self.parse(labels, dtype).has_nulls()

    def _formatted_type(self, known: pl.Series, date_format: str) -> pl.DataType | None:
        """`date_format` applies to each column in which most labels fit it."""
        try:
            moments = pl.select(times.by_format(pl.lit(known), date_format)).to_series()
        except LIBRARY_ERRORS as error:
            raise OptionError(f"date_format={date_format!r} cannot be used: {cause(error)}.") from None
        if 2 * moments.null_count() > len(moments):
            return None
        if moments.has_nulls():
            label = known.filter(moments.is_null()).sort()[0]
            path = self._merged().filter(label=label)["path"][0]
            raise DataError(
                f"Column {self._name!r} of {path} holds {label!r}, which does not fit "
                f"date_format={date_format!r}. Correct the cell, or the option."
            )
        return moments.dtype

    def _merged(self) -> pl.DataFrame:
        if not self._integers.any:
            return self._texts.merged()
        both = [self._texts.merged(), self._integers.merged().cast({"label": pl.String})]
        return pl.concat(both).unique("label", keep="first")


class _Distinct:
    def __init__(self, dtype: pl.DataType) -> None:
        self._frames = [pl.DataFrame(schema={"label": dtype, "path": pl.String})]
        self._pending, self.any = 0, False

    def add(self, labels: pl.Series, path: str) -> None:
        labels = labels.drop_nulls()
        few = labels[:10_000].n_unique() < 1000
        labels = labels.unique() if few else labels.filter(labels.ne_missing(labels.shift()))
        self._frames.append(labels.to_frame().with_columns(path=pl.lit(path)))
        self._pending, self.any = self._pending + len(labels), self.any or len(labels) > 0
        if self._pending > max(len(self._frames[0]), 1 << 22):  # merging at each doubling is linear work
            self.merged()

    def merged(self) -> pl.DataFrame:
        if len(self._frames) > 1:
            first = pl.col("label").hash().is_first_distinct()  # three times as quick as comparing text
            self._frames, self._pending = [pl.concat(self._frames).filter(first)], 0
        return self._frames[0]
