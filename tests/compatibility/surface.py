"""Prints, as JSON, what the `friedman_ops` on the path offers: one line of text for each promise.

It runs under every release, so it uses only names that the first one had.
"""

import dataclasses
import inspect
import io
import json
import os
import re
from contextlib import redirect_stdout, suppress
from typing import get_args

import friedman_ops as fo
from friedman_ops import airflow, demo
from friedman_ops.cli import main
from friedman_ops.matrix import MatrixResult


def is_ours(thing):
    return thing.__module__.startswith("friedman_ops")


def arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            for unpacked in get_args(parameter.annotation):
                yield from (f"{name} takes {key}" for key in getattr(unpacked, "__annotations__", ()))
            continue
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{name} takes any number of values from position {position}"
            continue
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{name} takes {parameter.name}"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} at position {position}"
        if parameter.default is parameter.empty:
            yield f"{name} requires {parameter.name}"
        else:
            # An empty tuple and None both mean that nothing was given.
            default = None if parameter.default == () else parameter.default
            yield f"{name} defaults {parameter.name} to {default!r}"


def members(name, kind):
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__ if issubclass(kind, Exception))
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    for base in filter(is_ours, kind.__mro__):
        for member in vars(base):
            if not member.startswith("_"):
                yield f"{name}.{member}"
                # To `inspect`, a cached_property is a routine too.
                if inspect.isroutine(found := getattr(kind, member)) and callable(found):
                    yield from arguments(f"{name}.{member}", found)


def operator(name, kind):
    for base in filter(is_ours, kind.__mro__):
        yield from arguments(name, base.__init__)
    yield from (f"{name} renders {field}" for field in kind.template_fields)


def names():
    offered = {name: getattr(module, name) for module in (fo, airflow) for name in module.__all__}
    offered |= {"MatrixResult": MatrixResult, "demo.write_experiment": demo.write_experiment}
    for name, thing in offered.items():
        yield name
        describe = operator if name.endswith("Operator") else members if inspect.isclass(thing) else arguments
        yield from describe(name, thing)


def help_of(*command):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def flags():
    os.environ["COLUMNS"] = "1000"
    for command in re.findall(r"^    (\w+)", help_of(), re.MULTILINE):
        usage, _, listed = help_of(command).partition("\n\n")
        while (shorter := re.sub(r"\[[^][]*\]", "", usage)) != usage:
            usage = shorter
        # The usage of `run` shows two ways to call it, neither of which is required.
        if "\n" not in usage:
            yield from (f"friedman-ops {command} requires {flag}" for flag in re.findall(r"--[\w-]+", usage))
        for spelling in re.findall(r"^  (--\S.*?)(?:  |$)", listed, re.MULTILINE):
            spellings = re.findall(r"--[\w-]+", spelling)
            yield from (f"friedman-ops {command} takes {flag}" for flag in spellings)
            for word in re.findall(r"(?<=[ {,|\]])[a-z][a-z_-]*", spelling):
                yield f"friedman-ops {command} takes {spellings[0]} {word}"


if __name__ == "__main__":
    print(json.dumps({"package": fo.__file__, "version": fo.__version__, "facts": [*names(), *flags()]}))
