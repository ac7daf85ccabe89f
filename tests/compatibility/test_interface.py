"""Every name, argument, default and flag of a release is still there."""

import json
import shutil
from functools import cache
from pathlib import Path

import pytest

from tests.compatibility.corrections import NEW_DEFAULTS
from tests.compatibility.releases import ROOT, Tree

pytestmark = pytest.mark.compatibility


@cache
def facts(tree):
    found = json.loads(tree.run("surface.py").splitlines()[-1])
    assert Path(found["package"]).parent.parent == tree.folder
    assert tree.version in ("", found["version"])
    return set(found["facts"])


def breaks(old, new):
    """What is gone, and what an old call would now have to add."""
    gone = {fact for fact in old - new - NEW_DEFAULTS if " requires " not in fact}
    called = {fact.partition(" takes ")[0] for fact in old}
    demanded = {
        fact for fact in new - old if " requires " in fact and fact.partition(" requires ")[0] in called
    }
    return gone | demanded


def test_nothing_is_gone_and_nothing_more_is_required(release):
    assert breaks(facts(release), facts(Tree(ROOT))) == set()


def test_the_list_covers_each_kind_of_promise(release):
    assert facts(release) >= {
        "evaluate takes tie_tolerance",
        "write takes to at position 1",
        "read defaults table_prefix to 'friedman_'",
        "Summary.load takes storage_options",
        "MatrixResult.rank_sums",
        "OptionError is a ValueError",
        "FriedmanOperator takes conn_id",
        "FriedmanCheckOperator renders candidate",
        "friedman_task_group takes shards",
        "demo.write_experiment takes seed",
        "friedman-ops run takes --no-tie-correction",
        "friedman-ops run takes --posthoc nemenyi",
        "friedman-ops report requires --out",
    }
    if release.version != "0.1.0":
        assert facts(release) >= {
            "evaluate takes settings",
            "Result.check takes max_age",
            "Check.findings",
            "delete defaults dry_run to False",
            "FriedmanOperator takes primary",
            "friedman-ops check takes --margin",
        }


def test_a_removed_argument_or_flag_is_noticed(release, tmp_path):
    package = tmp_path / "friedman_ops"
    shutil.copytree(ROOT / "friedman_ops", package, ignore=shutil.ignore_patterns("__pycache__"))
    with (package / "planning.py").open("a") as planning:
        planning.write(
            "\ndef blocks_needed(*, k, win_rate, metric, power=0.9, alpha=0.05, tie_rate=0.0): ...\n"
        )
    for module in (package / "cli").glob("*.py"):
        module.write_text(module.read_text().replace('"--report"', '"--page"'))
    assert breaks(facts(release), facts(Tree(tmp_path))) == {
        "blocks_needed takes sequential",
        "blocks_needed defaults sequential to False",
        "blocks_needed defaults power to 0.8",
        "blocks_needed requires metric",
        "friedman-ops run takes --report",
    }
