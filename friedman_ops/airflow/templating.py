"""The base of the operators, as far as it concerns getting at an argument's value."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from airflow.providers.common.compat.sdk import ObjectStoragePath

from friedman_ops.airflow.arguments import Literals, Rule, from_template
from friedman_ops.airflow.concealing import conceal, reveal, spells_out_secret
from friedman_ops.errors import OptionError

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


class TemplatedOperator(BaseOperator):
    """Hides the secrets in its arguments, and warns of mistakes in them when the DAG is parsed."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        _refuse_stored_secrets(getattr(self.get_dag(), "default_args", {}))

    @classmethod
    def partial(cls, **kwargs: Any) -> Any:
        """A mapped task is stored with these arguments, before any constructor sees them."""
        cls._warn_of_mistakes(kwargs.get("task_id", ""), kwargs)
        return super().partial(**{name: conceal(name, value) for name, value in kwargs.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        # Rendering assigns to the field too, so this also covers a secret that a template fetches.
        super().__setattr__(name, conceal(name, value))
        if name == "_BaseOperator__instantiated":
            # Airflow 2 has just copied the constructor's own arguments, which lineage events can include.
            given = vars(self).get("_BaseOperator__init_kwargs", {})
            given.update({key: conceal(key, own) for key, own in given.items()})

    def render_template(
        self, content: Any, context: Any, jinja_env: Any = None, *more: Any, **named: Any
    ) -> Any:
        content, printed = reveal(content), list[object]()
        jinja_env = jinja_env or self.get_template_env()
        if isinstance(content, str | ObjectStoragePath) and jinja_env.finalize is None:

            def note(value: object) -> object:
                printed.append(value)
                return value

            jinja_env = jinja_env.overlay(finalize=note)
        rendered = super().render_template(content, context, jinja_env, *more, **named)
        if rendered is not None and any(value is None for value in printed):
            self._printed_none.add(_text(rendered))
        return rendered

    @cached_property
    def _printed_none(self) -> set[str]:
        """The rendered texts in which "None" stands for a missing value, and is no real name."""
        return set()

    def _argument(self, name: str) -> Any:
        value = reveal(getattr(self, name))
        if name in _PLACES and _text(value) and _text(value) in self._printed_none:
            if name in _OPTIONAL_PLACES and _text(value).strip() == "None":
                return None
            raise OptionError(
                f"The template in {name} found no value, and gave {conceal(name, _text(value))!r}. "
                "Set the parameter or variable that it uses, or give that a default."
            )
        return from_template(name, value)

    def _warn_of_own_mistakes(self, names: Iterable[str]) -> None:
        self._warn_of_mistakes(self.task_id, {name: getattr(self, name) for name in names})

    @classmethod
    def _warn_of_mistakes(cls, task_id: str, arguments: Mapping[str, Any]) -> None:
        literals = Literals(arguments, unknown=set(cls.template_fields) - set(arguments))
        literals.warn_of(task_id, cls._rules(literals))

    @classmethod
    def _rules(cls, literals: Literals) -> Iterable[Rule]:
        return ()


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
