"""The base of the operators, as far as it concerns getting at an argument's value."""

import os
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from airflow.providers.common.compat.sdk import ObjectStoragePath
from jinja2.nativetypes import NativeEnvironment

from friedman_ops.airflow import rendering
from friedman_ops.airflow.arguments import Literals, Rule, from_template
from friedman_ops.airflow.concealing import conceal, reveal, spells_out_secret
from friedman_ops.errors import OptionError
from friedman_ops.options.table import OPTIONS

if TYPE_CHECKING:
    from airflow.sdk import BaseOperator
else:
    from airflow.providers.common.compat.sdk import BaseOperator

# Arguments that name a place, where a None that Jinja printed would become a folder, schema or table.
_OPTIONAL_PLACES = (
    *("to", "conn_id", "source_conn_id", "schema", "evaluation"),
    *("cache", "report", "report_url", "source", "source_table"),
)
_PLACES = (*_OPTIONAL_PLACES, "work_dir", "table_prefix", "settings")
_NOT_INHERITED = [name for name, option in OPTIONS.items() if not option.from_default_args]


class TemplatedOperator(BaseOperator):
    """Hides the secrets in its arguments, and warns of mistakes in them when the DAG is parsed."""

    _spelt_out: Collection[str] = ()  # the names in the call itself
    _inherited: Collection[str] = ()  # those that were taken from `default_args`
    _withheld: Collection[str] = ()  # those that `default_args` holds in vain
    _not_given: Collection[str] = ()  # newer options, whose names a subclass may use for its own attributes
    _field: tuple[str, Any] = ("", None)  # the name and value of the argument that is being rendered
    _printed_just_none = False  # in that argument

    def __new__(cls, *_: Any, **given: Any) -> Self:
        """The only place to see the call as it was written: `__init__` gets `default_args` mixed in."""
        operator = super().__new__(cls)
        vars(operator)["_spelt_out"] = tuple(given)
        return operator

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        _refuse_stored_secrets(getattr(self.get_dag(), "default_args", {}))

    @classmethod
    def partial(cls, **kwargs: Any) -> Any:
        """A mapped task is stored with these arguments, before any constructor sees them."""
        cls._warn_of_mistakes(kwargs.get("task_id", ""), kwargs)
        partial = super().partial(**{name: conceal(name, value) for name, value in kwargs.items()})
        # Of these, Airflow keeps only the arguments that any task has.
        defaults, names = kwargs.get("default_args") or {}, {*cls.template_fields, *OPTIONS}
        if own := {name: conceal(name, value) for name, value in defaults.items() if name in names}:
            partial.kwargs["default_args"] = own
        return partial

    def __setattr__(self, name: str, value: Any) -> None:
        # Rendering assigns to the field too, so this also covers a secret that a template fetches.
        super().__setattr__(name, conceal(name, value))
        if name == "_BaseOperator__instantiated":
            # Airflow 2 has just copied the constructor's own arguments, which lineage events can include.
            given = vars(self).get("_BaseOperator__init_kwargs", {})
            given.update({key: conceal(key, own) for key, own in given.items()})

    def _do_render_template_fields(
        self, parent: Any, template_fields: Iterable[str], *more: Any, **named: Any
    ) -> None:
        """One at a time, as `render_template` is not told the argument. Mapped tasks come here too."""
        if parent is not self:
            super()._do_render_template_fields(parent, template_fields, *more, **named)
            return
        for name in template_fields:
            given = getattr(self, name)
            self._field = name, given
            self._printed_just_none = False
            super()._do_render_template_fields(self, [name], *more, **named)
            is_label = name in rendering.LABELLED and not self._printed_just_none
            is_label &= not (name in OPTIONS and OPTIONS[name].none_from_template)
            rendered = getattr(self, name)
            if rendering.is_lost(reveal(given), reveal(rendered), () if is_label else ("None",)):
                fields = rendering.lost_fields(given, rendered) if name == "settings" else ()
                self._blanks[name] = rendered, {name, *fields}
        self._field = "", None

    def render_template(
        self, content: Any, context: Any, jinja_env: Any = None, seen_oids: set[int] | None = None
    ) -> Any:
        content, printed = reveal(content), list[object]()
        if id(content) in (seen_oids or ()):
            return content  # another task's output, which is data and no template
        jinja_env = jinja_env or self.get_template_env()
        if isinstance(content, str | ObjectStoragePath) and jinja_env.finalize is None:

            def note(value: object) -> object:
                printed.append(value)
                return value

            jinja_env = jinja_env.overlay(finalize=note)
        name, whole = self._field
        if (
            isinstance(content, str)
            and isinstance(jinja_env, NativeEnvironment)
            and name in rendering.LABELLED
        ):
            marked = super().render_template(rendering.NOT_PYTHON + content, context, jinja_env)
            text = marked.removeprefix(rendering.NOT_PYTHON)
            rendered = rendering.as_written(name, text, printed, is_item=content is not reveal(whole))
        else:
            rendered = super().render_template(content, context, jinja_env, seen_oids)
        if rendered is not None and any(value is None for value in printed):
            self._printed_none.add(_text(rendered))
            self._printed_just_none |= _text(rendered).strip() == "None"
        return rendered

    @cached_property
    def _printed_none(self) -> set[str]:
        """The rendered texts in which "None" stands for a missing value, and is no real name."""
        return set()

    @cached_property
    def _blanks(self) -> dict[str, tuple[object, set[str]]]:
        """By argument in which a template or another task left a blank: its value, and the options lost."""
        return {}

    @property
    def _lost(self) -> set[str]:
        """Without those that a subclass has given a value since."""
        still = (lost for name, (value, lost) in self._blanks.items() if getattr(self, name) is value)
        return set[str]().union(*still)

    def _refuse_lost(self, names: Iterable[str]) -> None:
        if lost := sorted(self._lost.intersection(names)):
            raise OptionError(
                f"The template or task that gives {lost[0]} found no value, for all of it or for a part. "
                "Going on without it could release the wrong thing. Set the parameter or variable that it "
                "uses, or give that a default."
            )

    def _warn_of_lost(self, context: Any, names: Iterable[str]) -> list[str]:
        """Logs the warnings, and returns them."""
        lost = self._lost
        if map_index(context) is not None:
            # Airflow resolves what `expand` was given before the task is made, so any None may be a lost one.
            lost.update(name for name in self._spelt_out if getattr(self, name, "") is None)
        lines = [
            f"The template or task that gives {name} found no value, for all of it or for a part, "
            "which counts as None."
            for name in sorted(lost.intersection(names))
        ]
        for line in lines:
            self.log.warning("%s", line)
        return lines

    def _sort_out_defaults(self, names: Collection[str], default_args: Mapping[str, Any] | None) -> None:
        """Note which arguments Airflow took from `default_args`, and undo those that it should not have."""
        found = {
            name: reveal(value)
            for name, value in (default_args or {}).items()
            if name not in self._spelt_out and value is not None
        }
        # A subclass may have passed a value of its own.
        taken = [name for name in names if name in found and reveal(getattr(self, name)) is found[name]]
        self._inherited = sorted(set(taken).difference(_NOT_INHERITED))
        self._withheld = [
            name for name in _NOT_INHERITED if name in found and (name in taken or name not in names)
        ]
        for name in set(taken).intersection(_NOT_INHERITED):
            setattr(self, name, None)
        self._not_given = [name for name in _NOT_INHERITED if name in names and getattr(self, name) is None]

    def _warn_of_unapplied(self) -> None:
        for name in self._withheld:
            self.log.warning(
                "default_args holds %s, which was not applied. If it is meant for the evaluation, pass it "
                "to the FriedmanOperator or friedman_task_group itself.",
                name,
            )
        for name in self._not_given:
            if getattr(self, name) is not None:
                self.log.warning(
                    "The attribute %s is not applied. To use the option, pass it to __init__.", name
                )

    def _origin(self) -> str:
        """A line to add to an outcome or an error. It has only names, since a value may be a secret."""
        return f"\nTaken from default_args: {', '.join(self._inherited)}." if self._inherited else ""

    def _argument(self, name: str) -> Any:
        value = None if name in self._not_given else reveal(getattr(self, name))
        if name in _PLACES and _text(value) and _text(value) in self._printed_none:
            if name in _OPTIONAL_PLACES and _text(value).strip() == "None":
                return None
            raise OptionError(
                f"The template in {name} found no value, and gave {conceal(name, _text(value))!r}. "
                "Set the parameter or variable that it uses, or give that a default."
            )
        return from_template(name, value)

    def _warn_of_own_mistakes(self, names: Iterable[str]) -> None:
        self._warn_of_mistakes(self.task_id, {name: getattr(self, name) for name in names}, self._origin())

    @classmethod
    def _warn_of_mistakes(cls, task_id: str, arguments: Mapping[str, Any], origin: str = "") -> None:
        literals = Literals(arguments, unknown=set(cls.template_fields) - set(arguments))
        literals.warn_of(task_id, cls._rules(literals), origin.replace("\n", " "))

    @classmethod
    def _rules(cls, literals: Literals) -> Iterable[Rule]:
        return ()


def map_index(context: Any) -> int | None:
    """Which copy of a mapped task is running, if it is one."""
    index = getattr(context.get("ti"), "map_index", None)
    return index if isinstance(index, int) and index >= 0 else None


def _text(value: Any) -> str:
    return str(value) if isinstance(value, str | os.PathLike | ObjectStoragePath) else ""


def _refuse_stored_secrets(default_args: Mapping[str, Any]) -> None:
    """A DAG stores its `default_args` itself, out of any operator's reach."""
    for name, value in default_args.items():
        if spells_out_secret(name, value):
            raise OptionError(
                f"default_args[{name!r}] holds a secret, and Airflow stores a DAG's default_args in plain "
                f"text. Use a connection (conn_id, source_conn_id), or pass {name} to the task itself."
            )
