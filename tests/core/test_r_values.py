"""What R computed on seeded synthetic designs. `r_values.R` makes the file; these tests need no R."""

import json
from pathlib import Path

import polars as pl
import pytest

import friedman_ops as fo
from tests.support import LONG

DESIGNS = json.loads(Path(__file__).with_name("r_values.json").read_text())["designs"]

# Any other key of the file is the option's own value.
TESTS = {
    "friedman": {"method": "asymptotic"},
    "f": {"method": "f"},
    "exact": {"method": "exact"},
    "page": {"method": "asymptotic", "trend": "increasing"},
}
POSTHOCS = {
    "wilcoxon": {"posthoc": "wilcoxon", "method": "asymptotic"},
    "wilcoxon_exact": {"posthoc": "wilcoxon", "method": "auto"},
}


def cases(part):
    return [(name, key) for name, design in DESIGNS.items() for key in design.get(part, ())]


def evaluate(design, **options):
    return fo.evaluate(pl.DataFrame(DESIGNS[design]["rows"]), **LONG, **options)


@pytest.mark.parametrize(("design", "test"), cases("tests"))
def test_omnibus_tests(design, test):
    expected = DESIGNS[design]["tests"][test]
    ours = evaluate(design, **TESTS.get(test, {"test": test})).tests.select(*expected).row(0, named=True)
    assert ours == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(("design", "posthoc"), cases("posthoc"))
def test_pairs(design, posthoc):
    ours = evaluate(design, **POSTHOCS.get(posthoc, {"posthoc": posthoc})).pairs["p_value"].to_list()
    # R's ptukey is accurate to about eight decimals.
    tolerance = {"abs": 1e-7} if posthoc == "nemenyi" else {"rel": 1e-9, "abs": 0}
    assert ours == pytest.approx(DESIGNS[design]["posthoc"][posthoc], **tolerance)


@pytest.mark.parametrize(("design", "adjust"), cases("adjust"))
def test_corrections(design, adjust):
    ours = evaluate(design, adjust=adjust).pairs["p_adjusted"].to_list()
    assert ours == pytest.approx(DESIGNS[design]["adjust"][adjust], rel=1e-9, abs=0)
