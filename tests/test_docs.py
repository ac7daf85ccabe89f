"""The manual's examples run, print what they show, and cover the public interface."""

import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import friedman_ops as fo
from friedman_ops.tables.schemas import ALL_SCHEMAS
from scripts import export_schemas, write_manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs" / "api.md").read_text()
WITH_EXAMPLES = (
    "api",
    "benchmark-figures",
    "clusters",
    "daily-looks",
    "report",
    "scale",
    "tutorial",
    "verdicts",
)


@pytest.mark.filterwarnings("ignore:.*blocks are enough if they come from")
@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in WITH_EXAMPLES)])
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, shown = {}, []
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(code, namespace)
            shown += re.findall(r"^# (.*)", code, re.MULTILINE)
        for command in re.findall(r"^friedman-ops .*", code.replace("\\\n", ""), re.MULTILINE):
            program, *arguments = shlex.split(command, comments=True)
            subprocess.run(
                [Path(sys.executable).with_name(program), *arguments], check=True, capture_output=True
            )
    assert shown
    assert capsys.readouterr().out.splitlines() == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_leads_here(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()


def test_the_reference_is_complete():
    for name in fo.__all__:
        assert getattr(fo, name).__doc__
        assert f"`fo.{name}" in API
    assert {field.name for field in fields(fo.MatrixResult)} >= set(ALL_SCHEMAS["tests"].names)


def test_each_registry_stands_once_in_the_manual_and_is_fresh():
    texts = [page.read_text("utf-8") for page in PAGES]
    copied = [name for text in texts for name in write_manual.names_in(text)]
    assert sorted(copied) == sorted(write_manual.TABLES)
    assert texts == list(map(write_manual.rewritten, texts)), "run `make generate`"
    assert write_manual.rewritten(API.replace("| `kendall_w` |", "| `w` |")) == API


def test_the_upgrade_notes_cover_this_version():
    assert f" to {fo.__version__}\n" in (ROOT / "docs" / "upgrading.md").read_text()


def test_exported_schemas_match_the_code():
    exported = {path.name: path.read_text() for path in export_schemas.FOLDER.iterdir()}
    assert exported == export_schemas.documents(), "run `make generate`"
