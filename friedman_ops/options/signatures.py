"""Showing each option in the signature and the docstring of every call that takes it."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any, TypeVar, get_args

from friedman_ops.options.analysis import Options
from friedman_ops.options.reading import Reading

_Call = TypeVar("_Call", bound=Callable[..., Any])

_ARGS = re.compile(r"^Args:\n(?:    .*\n)*", re.MULTILINE)

# An option that is not listed here defaults to None.
DEFAULTS: dict[str, Any] = {
    field.name: field.default for kind in (Options, Reading) for field in fields(kind)
}

MEANINGS = {
    "value": "The column that was measured. Give a list for several metrics, which are tested one by one.",
    "treatment": "The column that says what is compared, such as the variant.",
    "block": "The column or columns that say what saw every treatment, such as the user.",
    "by": "The column or columns that separate one test from the next, such as the experiment.",
    "wide": "For data with one row per block, in place of `value` and `treatment`: each treatment's column. "
    "Give names, a Polars selector, a '^pattern$', or True for all numeric columns without another role.",
    "settings": "Options that differ between groups: a list of mappings, a frame, or a YAML, JSON or CSV "
    "file. Each entry gives values of the `by` columns and any of control, treatments, metrics, start, end, "
    "planned_blocks, primary and margin. Groups without an entry are ignored.",
    "slices": "Columns, such as the country, each of whose values is also tested on its own within each "
    "group. The tables gain the keys `slice` and `slice_value`, which are null for the whole group.",
    "treatments": "The treatments to compare, in order. By default, all that a group has.",
    "control": "The treatment that each other one is compared with. By default all pairs are compared.",
    "better": "Whether 'higher' or 'lower' values are good, or a mapping by metric. If you leave it out, "
    "higher counts as better.",
    "margin": "The largest loss that you tolerate: a number in the metric's units, a share of the control's "
    "mean such as '2%', or a mapping by metric.",
    "primary": "The metric or metrics that must improve for a candidate to ship. The others are guardrails. "
    "It needs `control`, and fills `decision` in the effects table.",
    "effects": "Whether to compute the effects table. By default it is computed when there is a post-hoc "
    "test and either a control or at most 10 treatments.",
    "test": "The test of all treatments: 'friedman', 'quade' or 'aligned_ranks'; 'skillings_mack' or "
    "'durbin' to use incomplete blocks; or 'prentice', which also takes several rows in a cell.",
    "incomplete": "What to do with a block that lacks a treatment: 'drop' and count it, or raise an 'error'.",
    "aggregate": "How to join several rows of one block and treatment: 'mean', 'median', 'sum', 'min' or "
    "'max'. By default such rows are an error.",
    "tie_correction": "Whether to correct the statistic for ties.",
    "tie_tolerance": "Values in a block that are at most this far apart count as tied.",
    "method": "How to get the p-value: 'auto', 'asymptotic', 'f', 'exact' or 'monte_carlo'.",
    "resamples": "The number of resamples for method='monte_carlo'.",
    "seed": "The seed for method='monte_carlo'.",
    "alpha": "The significance level.",
    "trend": "Adds Page's test of an 'increasing' or 'decreasing' trend along the order of the treatments.",
    "planned_blocks": "The number of blocks that you plan to collect. It switches to always-valid p-values "
    "and intervals, which stay right however often you look.",
    "posthoc": "The test of pairs: 'conover', 'nemenyi', 'dunn', 'exact', 'wilcoxon', 'sign', or None for no "
    "pairs. 'auto' is Conover's test, but calls a pair significant only if its own wins and losses agree.",
    "alternative": "'less' or 'greater' makes the pairs one-sided: a treatment's values against those of "
    "the control.",
    "adjust": "The correction over a group's pairs: 'holm', 'bonferroni', 'sidak', 'hochberg', 'finner', "
    "'bh', 'by', 'shaffer' or None.",
    "adjust_groups": "A correction over all groups and metrics: any value of `adjust` except 'shaffer'.",
    "family": "With `adjust_groups`, correct separately within each value of these `by` columns or 'metric'.",
    "medians": "Whether to compute each treatment's median.",
    "where": "Keeps only the rows that meet a condition, given as a Polars expression or as SQL text.",
    "time_column": "The column or partition key that `start` and `end` apply to. Its latest value becomes "
    "`result.info.newest_data`.",
    "start": "The first time to include: a date, a datetime or ISO 8601 text.",
    "end": "The first time to leave out.",
    "hive_schema": "The types of partition keys, such as {'day': pl.Date}. None ignores a key.",
    "storage_options": "Credentials and other options for an object store.",
    "sql": "A query whose result is the data. The source is then a database URI or a connection.",
    "parameters": "The values to bind to the placeholders of `sql`.",
    "encoding": "The encoding of text files, such as 'cp1252'.",
    "separator": "The character between the fields of text files.",
    "decimal": "The decimal mark of text files: '.' or ','.",
    "sheet": "The name of the sheet to read from a workbook.",
    "date_format": "How text files spell their dates, as a strftime pattern such as '%d/%m/%Y'.",
    "input_format": "The files' format, where neither name nor contents tell it: 'parquet', 'arrow', 'csv', "
    "'json' or 'excel'.",
    "column_names": "Names for the columns of a text file or sheet that has no header row.",
    "skip_rows_after_header": "The number of rows to skip below the header, such as a survey's questions.",
    "levels": "Answers that are given as words, lowest first. A mapping gives them by column.",
    "cache": "A folder or object-store URL in which to keep sums, so that later runs read only the "
    "partitions that are new or changed.",
    "memory_limit": "Bytes, or a size such as '2GiB'. By default, three quarters of the machine's memory.",
}


def spells_out_options(call: _Call) -> _Call:
    """For a call that ends in `**options: Unpack[SomeOptions]`, which only type checkers can see into.

    Each option becomes a keyword of the signature that help() and IPython read. Each keyword that the
    docstring's "Args:" section leaves out gets its line from `MEANINGS`. The call itself is unchanged, so a
    misspelt option still reaches its check and gets a suggestion.
    """
    signature = inspect.signature(call)
    *parameters, options = signature.parameters.values()
    for name, kind in get_args(options.annotation)[0].__annotations__.items():
        shown = getattr(kind, "__forward_arg__", kind)
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS.get(name), annotation=shown
            )
        )
    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    call.__doc__ = with_meanings(call.__doc__, [parameter.name for parameter in parameters])
    return call


def with_meanings(docstring: str | None, names: Iterable[str]) -> str | None:
    """The docstring, with a line for each of these options that its "Args:" section leaves out."""

    def completed(section: re.Match[str]) -> str:
        lacking = [name for name in names if name in MEANINGS and f"\n    {name}: " not in section[0]]
        return section[0] + "".join(map(_line, lacking))

    return docstring and _ARGS.sub(completed, inspect.cleandoc(docstring) + "\n")


def _line(name: str) -> str:
    return textwrap.fill(f"    {name}: {MEANINGS[name]}", 100, subsequent_indent=" " * 8) + "\n"
