"""The options of `evaluate` as flags, made from their table, and the way back from flags to arguments."""

import argparse
import json
import re
from typing import Any

from friedman_ops.cli.parsing import Entries, gather_by_metric, refuse_joined
from friedman_ops.errors import OptionError
from friedman_ops.options.table import OPTIONS, Option

_REPEATED = {"list": "Repeat for several.", "by_metric": "Repeat by metric.", "by_key": "Repeat by key."}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_flag(group: Any, option: Option) -> None:
    """Add the option's flag to a parser or to a group of its arguments."""
    kind = option.kind
    how: dict[str, Any] = {"metavar": kind.placeholder}
    if kind.false_flag:
        flag, meaning = kind.false_flag
        group = group.add_mutually_exclusive_group()
        group.add_argument(flag, action="store_false", dest=option.name, help=respelt(meaning))
    if kind.flag == "switch":
        how = {"action": argparse.BooleanOptionalAction if _has_negative(option) else "store_true"}
    elif kind.flag in _REPEATED:
        how["action"] = Entries if kind.flag == "by_key" else "append"
    elif kind.flag == "json":
        how["type"] = _json_value
    else:
        how["type"] = _or_none if None in kind.choices else kind.from_text
    group.add_argument(flag_of(option.name), help=explanation(option).replace("%", "%%"), **how)


def explanation(option: Option) -> str:
    shown = "on" if option.default is True else f"`{option.default}`"
    default = f"Default: {shown}." if option.default else None
    return respelt(" ".join(filter(None, [option.meaning, _REPEATED.get(option.kind.flag), default])))


def respelt(text: str) -> str:
    """With names and values spelt as on the command line."""

    def spell(code: re.Match[str]) -> str:
        return flag_of(code[1]) if code[1] in OPTIONS else code[1].strip('"').replace("None", "none")

    return re.sub(r"`(.*?)`", spell, text)


def as_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `evaluate`, where a flag cannot have quite their form."""
    options = dict(flags)
    by_metric = [name for name, option in OPTIONS.items() if option.kind.flag == "by_metric"]
    gather_by_metric(options, *by_metric)
    refuse_joined(options, by_metric, options.get("value", ()))
    if options.pop("wide_all", False):
        if "wide" in options:
            raise OptionError("Give --wide-all, or name the columns with --wide, but not both.")
        options["wide"] = True
    if options.get("cluster_by") in (["False"], ["false"]):
        raise OptionError(
            "--cluster-by takes a column. To state that there are no clusters, give --independent."
        )
    if "levels" in options:
        options["levels"] = _levels(options["levels"])
    if "hive_schema" in options:
        options["hive_schema"] = {key: _or_none(kind) for key, kind in options["hive_schema"].items()}
    return options


def _has_negative(switch: Option) -> bool:
    """A switch that is off by default needs no --no- form."""
    return switch.default is not False


def _or_none(word: str) -> str | None:
    return None if word.lower() == "none" else word


def _json_value(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            """must be JSON, such as '{"day": "2026-01-31"}' or '[3]'"""
        ) from None


def _levels(given: list[str]) -> object:
    """One word is no scale, so a lone value is JSON, which can give each column its own."""
    if len(given) > 1:
        return given
    try:
        return json.loads(given[0])
    except ValueError:
        raise OptionError(
            "Repeat --levels for each word, lowest first, or give it once as JSON, "
            """such as '{"taste": ["bad", "good"]}'."""
        ) from None
