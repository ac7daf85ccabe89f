"""The type of labels that arrive as text, in cells or in folder names. No type may merge two labels."""

from functools import partial

import polars as pl

from friedman_ops.errors import DataError, OptionError
from friedman_ops.options import Reading
from friedman_ops.ranking.safe_names import unnamed
from friedman_ops.sources.failures import LIBRARY_ERRORS, cause
from friedman_ops.sources.text import numbers, times, views

# Missing only among numbers or dates: among words, NA may be North America.
MISSING = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "\\N"]
_NULL = "\\N"  # how Hive, MySQL and Postgres export a null. In a cell it is never a word.

_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$"
_SCIENTIFIC = r"^-?[0-9](\.[0-9]+)?[eE][+-][0-9]+$"  # R writes 100000 as 1e+05
_HEAD = 100  # labels that are tried before all of them are


class Labels:
    """The distinct labels of one column over all files, each with the first file that holds it."""

    def __init__(self, name: str, reading: Reading, *, in_folders: bool = False) -> None:
        self._name, self._date_format, self._decimal = name, reading.date_format, reading.decimal
        self._in_folders, self._separators = in_folders, set[str]()
        # The labels are held as integers for as long as they all are, which is much quicker.
        self._frames, self._pending = [pl.DataFrame(schema={"label": pl.Int64, "path": pl.String})], 0
        self.stays_text = self._formatted = False

    def add(self, cells: pl.Series, path: str, separator: str | None = None) -> pl.Series:
        """Returns the cells, as integers if that is all they are."""
        self._separators.add(separator or ",")
        text = cells.alias("label")
        if self._date_format is None and text[:_HEAD].str.contains(_INTEGER).all():
            integers = text.cast(pl.Int64, strict=False)
            # Only a label that sorts before 1 can start with a sign or a zero.
            plain = text.filter(text < "1").str.contains(_INTEGER).all()
            cells = integers if plain and integers.null_count() == text.null_count() else cells
        labels = cells.alias("label").drop_nulls()
        few = labels[:10_000].n_unique() < 1000
        labels = labels.unique() if few else labels.filter(labels.ne_missing(labels.shift()))
        labels = self._with_nulls(labels).drop_nulls()
        self._frames.append(labels.to_frame().with_columns(path=pl.lit(path)))
        self._pending += len(labels)
        if self._pending > max(len(self._frames[0]), 1 << 22):  # merging at each doubling is linear work
            self._merged(as_text=False)
        return cells

    def dtype(self) -> pl.DataType:
        """Folders have a mark of their own for null, and the types of their keys include no Boolean."""
        if dtype := self.formatted_type():
            return dtype
        if all(frame["label"].dtype == pl.Int64 for frame in self._frames):
            return pl.Int64() if any(map(len, self._frames)) and not self.stays_text else pl.String()
        known = self._known(self._in_folders)
        types = [pl.Int64(), pl.Date()] if self._in_folders else [pl.Int64(), pl.Date(), pl.Boolean()]
        fitting = (dtype for dtype in types if self._are(known[:_HEAD], dtype) and self._are(known, dtype))
        return pl.String() if self.stays_text or known.is_empty() else next(fitting, pl.String())

    def formatted_type(self) -> pl.DataType | None:
        """`date_format` applies to each column in which most labels fit it."""
        if self._date_format is None or (known := self._known(False)).is_empty():
            return None
        try:
            moments = views.read(partial(times.by_format, date_format=self._date_format), known)
        except LIBRARY_ERRORS as error:
            raise OptionError(f"date_format={self._date_format!r} cannot be used: {cause(error)}.") from None
        self._formatted = 2 * moments.null_count() <= len(moments)
        if self._formatted and moments.has_nulls():
            label, path = self._merged().filter(label=known.filter(moments.is_null()).min()).row(0)
            raise DataError(
                f"Column {self._name!r} of {path} holds {label!r}, which does not fit "
                f"date_format={self._date_format!r}. Correct the cell, or the option."
            )
        return moments.dtype if self._formatted else None

    def view(self, *, is_key: bool = True, spelling: str | None = None) -> views.View:
        """The values that the labels spell, for a column whose `dtype` is text."""
        known = self._known(self._in_folders)
        if is_key and len(self._merged()) and self._known(False).is_empty():
            spelling = spelling or "words"
        spelling = spelling or views.spelling_of(known, self._decimal, self._separators)
        names_things = is_key or known.str.contains("^(0[0-9]+|[0-9]{16,})$").any()
        readers = views.READERS.get(spelling, ())
        return views.View(self._name, known, spelling, readers, names_things, self._date_format)

    def parse(self, cells: pl.Series, dtype: pl.DataType) -> pl.Series:
        """Null where a label is not of the type, which after `dtype` means that it is missing."""
        if cells.dtype == dtype:
            return self._with_nulls(cells)
        text = pl.lit(cells).cast(pl.String)
        if self._formatted and self._date_format is not None:
            typed = times.by_format(text, self._date_format)
        elif dtype == pl.Date:
            typed = text.str.to_date("%Y-%m-%d", strict=False)
        elif dtype == pl.Boolean:
            typed = numbers.parse(text, ".", dtype)
        else:
            typed = text.cast(dtype, strict=False)
        return pl.select(typed).to_series()

    def check_spellings(self) -> None:
        """Refuse labels that are probably one label typed in two ways."""
        labels, same = self._merged(), pl.col("label")
        powers = labels.filter(same.str.contains(_SCIENTIFIC))["label"].cast(pl.Float64)
        if len(powers) or labels["label"].str.contains(r"[^!-\-/-~]|,").any():
            value = same.cast(pl.Float64, strict=False)
            same = same.str.normalize("NFKC").str.replace_all(r"\s+", " ")
            same = same.str.replace_all(r"[\p{Cc}\p{Cf}]|\.$", "").str.replace(r"^(-?[0-9]+)[.,]0+$", "$1")
            same = pl.when(value.is_in(powers.implode())).then(value.cast(pl.String)).otherwise(same)
        elif not all(labels["label"].str.contains(letters).any() for letters in ("[A-Z]", "[a-z]")):
            return
        clashes = labels.with_columns(same=same.str.to_lowercase()).filter(pl.col("same").is_duplicated())
        if len(clashes):
            (one, here, _), (other, there, _) = clashes.sort("same", "label").head(2).iter_rows()
            places = here if here == there else f"{here} and {there}"
            raise DataError(
                f"Column {self._name!r} of {places} holds both {one!r} and {other!r}, which differ only in "
                "case, spacing, letter width, a final point or the notation of a number. Spell them alike; "
                "if they do differ, read the file into a DataFrame and pass that."
            )

    def _with_nulls(self, cells: pl.Series) -> pl.Series:
        if self._in_folders or cells.dtype != pl.String or not (marked := unnamed(cells) == _NULL).any():
            return cells
        return unnamed(cells).set(marked, None).alias(cells.name)

    def _are(self, labels: pl.Series, dtype: pl.DataType) -> bool:
        spelled = dtype == pl.Boolean or labels.str.contains(_DATE if dtype == pl.Date else _INTEGER).all()
        return spelled and not self.parse(labels, dtype).has_nulls()

    def _known(self, with_missing: bool) -> pl.Series:
        labels = self._merged().get_column("label")
        return labels if with_missing else labels.filter(~labels.is_in(MISSING))

    def _merged(self, *, as_text: bool = True) -> pl.DataFrame:
        if len(self._frames) > 1:
            first = pl.col("label").hash().is_first_distinct()  # three times as quick as comparing text
            self._frames, self._pending = [pl.concat(self._frames, how="vertical_relaxed").filter(first)], 0
        return self._frames[0].cast(pl.String) if as_text else self._frames[0]
