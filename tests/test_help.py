"""`help()` on a public call names and explains every argument, the result and an example."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import textwrap
from dataclasses import fields
from pathlib import Path

import pytest

import friedman_ops as fo
from friedman_ops.options import Options
from friedman_ops.options.table import DEFAULTS, IN_EXPRESSIONS
from tests.support import LONG, long_frame


def public_calls():
    for name in fo.__all__:
        thing = getattr(fo, name)
        if inspect.isfunction(thing):
            yield name, thing
        elif not issubclass(thing, Exception | fo.RunInfo):
            for member, method in inspect.getmembers(thing, inspect.isroutine):
                if not member.startswith("_") and member != "validated":
                    yield f"{name}.{member}", method


CALLS = dict(public_calls())


def gaps(call, options=(), passed_on=()):
    """What the help of a call lacks. `passed_on` are arguments that Airflow's own help explains."""
    signature, text = inspect.signature(call), inspect.getdoc(call) or ""
    taken = {name: p for name, p in signature.parameters.items() if name not in ("self", *passed_on)}
    explained = set(
        re.findall(r"^(?:    \*?|:param )(\w+): ", re.split(r"\n(?:Returns|Raises|Example)", text)[0], re.M)
    )
    found = [f"hides options in **{name}" for name, p in taken.items() if p.kind is p.VAR_KEYWORD]
    found += [f"does not explain {name}" for name in taken if name not in explained]
    found += [f"explains {name}, which it does not take" for name in explained - signature.parameters.keys()]
    for name in options:
        if name not in taken or (taken[name].default or None) != (DEFAULTS[name] or None):
            found.append(f"does not show {name}={DEFAULTS[name]!r}")
    if signature.return_annotation is not None and not re.search(r"\b[Rr]eturns?\b", text):
        found.append("does not say what it returns")
    if "Example" not in text:
        found.append("has no example")
    if re.search(r"docs/[\w-]+\.md", text):
        found.append("points to a page that the wheel lacks")
    return found


TAKES = {
    "evaluate": DEFAULTS,
    "summarize": DEFAULTS,
    "friedman": IN_EXPRESSIONS,
    "friedman_wide": IN_EXPRESSIONS,
    "friedman_test": [field.name for field in fields(Options)],
}


@pytest.mark.parametrize("name", CALLS)
def test_the_help_is_whole(name):
    assert gaps(CALLS[name], TAKES.get(name, ())) == []


@pytest.mark.parametrize("name", CALLS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = CALLS[name]
    if fenced := re.search(r"```python\n(.*?)```", inspect.getdoc(call), re.DOTALL):
        result = fo.evaluate(long_frame([[1, 2]] * 8), **LONG)
        fo.write(result, "duckdb:///results.duckdb", evaluation="checkout", as_of="2026-01-01")
        exec(textwrap.dedent(fenced[1]), {"fo": fo, "result": result})
        return
    namespace = dict(vars(inspect.getmodule(inspect.unwrap(call))))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(call), namespace, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def gaps_of_the_operators():
    from friedman_ops import airflow

    evaluating = ("FriedmanOperator", "friedman_task_group")
    found = {
        name: gaps(getattr(airflow, name), DEFAULTS if name in evaluating else (), ("kwargs", "arguments"))
        for name in airflow.__all__
    }
    for keyword in inspect.signature(fo.evaluate).parameters:
        for name in evaluating:
            if keyword not in inspect.signature(getattr(airflow, name)).parameters:
                found[name].append(f"lacks {keyword}")
    return {name: lacking for name, lacking in found.items() if lacking}


def test_the_help_of_the_operators_is_whole(tmp_path):
    """In a process of its own, since importing Airflow sets up logging and writes to its home."""
    done = subprocess.run(
        [sys.executable, "-c", "from tests import test_help; print(test_help.gaps_of_the_operators())"],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"AIRFLOW_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines()[-1:] == ["{}"], done.stdout + done.stderr
