"""The table of options reaches every place that needs it. A failure names the place that lacks an option."""

import re
from dataclasses import fields

import jedi
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.cli.flags import build_parser
from friedman_ops.options import Columns, Options, Reading
from friedman_ops.options.table import DEFAULTS, IN_EXPRESSIONS, IN_SETTINGS, OPTIONS
from friedman_ops.pipeline.job import Job
from scripts import write_options
from tests.support import GROUPED, long_frame

FRAME = long_frame([[[1, 2], [1, 3], [2, 4]]])
FIELDS = [field for kind in (Columns, Options, Reading) for field in fields(kind)]


@pytest.mark.parametrize("name", write_options.FILES)
def test_the_copies_of_the_table_are_fresh(name):
    text = (write_options.ROOT / name).read_text()
    assert text == write_options.rewritten(text), f"{name} is stale: run `make generate`"


def test_the_script_restores_a_lost_option_and_misses_its_marks():
    text = (write_options.ROOT / "friedman_ops/evaluation.py").read_text()
    stale = text.replace("    control: object = None,\n", "")
    assert stale != text == write_options.rewritten(stale)
    with pytest.raises(ValueError, match="lost the lines"):
        write_options.rewritten(text.replace("# options:", "#"))


def test_every_field_has_a_row_with_its_default():
    for field in FIELDS:
        assert field.name in OPTIONS, f"add a row for {field.name} to options/table.py"
        assert (field.default or None) == (DEFAULTS[field.name] or None), f"{field.name} has two defaults"


@pytest.mark.parametrize("name", OPTIONS)
def test_every_row_has_a_home(name):
    try:
        Job.of(FRAME, **{name: DEFAULTS[name]} | GROUPED)
    except fo.OptionError as error:
        pytest.fail(f"make {name} a field of Options, Reading or Columns, or take it in Job.of: {error}")


def test_a_settings_entry_may_give_what_the_table_says():
    def is_taken(name):
        try:
            Job.of(FRAME, **GROUPED, settings=[{"g": 0, name: "x"}])
        except fo.OptionError as error:
            return "is not an option here" not in str(error)
        return True

    assert set(filter(is_taken, OPTIONS)) == set(IN_SETTINGS), "pipeline/settings.py and the table disagree"


def test_only_options_that_shape_the_sums_are_in_their_key():
    plain = Options.of({"control": "a"}).shaping()
    assert Options.of({"control": "a", "better": "lower", "margin": 1, "primary": "y"}).shaping() == plain
    assert Options.of({"control": "a", "tie_tolerance": 0.5}).shaping() != plain


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("evaluate(data, ", OPTIONS),
        ("summarize(data, ", OPTIONS),
        ("friedman('y', ", ["treatment", "block", *IN_EXPRESSIONS]),
        ("friedman_wide('a', 'b', ", IN_EXPRESSIONS),
        ("friedman_test(data, ", {"blocks", *(field.name for field in fields(Options))}),
    ],
    ids=["evaluate", "summarize", "friedman", "friedman_wide", "friedman_test"],
)
def test_an_editor_completes_every_option(call, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    script = jedi.Script(f"import friedman_ops as fo\nfo.{call}", project=jedi.Project(write_options.ROOT))
    offered = {found.name.removesuffix("=") for found in script.complete() if found.name.endswith("=")}
    assert "better" in offered
    assert offered == set(expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda **given: fo.evaluate(FRAME, **GROUPED, **given),
        lambda **given: fo.summarize(FRAME, **GROUPED, **given),
        lambda **given: fo.friedman("y", treatment="arm", block="unit", **given),
        lambda **given: fo.friedman_wide("a", pl.col("b"), **given),
        lambda **given: fo.friedman_test([[1, 2]], **given),
    ],
    ids=["evaluate", "summarize", "friedman", "friedman_wide", "friedman_test"],
)
def test_a_misspelt_option_gets_a_suggestion_and_a_right_one_its_check(call):
    with pytest.raises(fo.OptionError, match="Did you mean 'better'"):
        call(beter="lower")
    with pytest.raises(fo.OptionError, match="better='less' is not one of 'higher', 'lower'"):
        call(better="less")


def test_the_help_of_run_speaks_of_flags(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit):
        build_parser().parse_args(["run", "--help"])
    text = capsys.readouterr().out
    assert "It needs --control." in text
    assert "such as 2%. Repeat by metric." in text
    assert "Default: holm." in text
    assert re.findall(r"`|\bNone\b|--no-medians", text) == []
