"""Looking up Airflow connections, and the providers' hooks for them."""

from importlib import import_module
from typing import Any

from airflow.providers.common.compat.sdk import AirflowNotFoundException, BaseHook

from friedman_ops.errors import OptionError, UnavailableError


class ConnectionNotFoundError(OptionError, UnavailableError):
    """Airflow does not tell a wrong name from a secrets backend that is down, so a retry may cure it."""


def connection(conn_id: str) -> Any:
    try:
        return BaseHook.get_connection(conn_id)
    except AirflowNotFoundException:
        raise ConnectionNotFoundError(
            f"Airflow has no connection {conn_id!r}. Create it, or check the name. Airflow gives the same "
            "answer while its secrets backend is down, so the task is retried."
        ) from None


def hook_class(provider: str, module: str, name: str) -> Any:
    try:
        return getattr(import_module(f"airflow.providers.{provider}.{module}"), name)
    except ImportError as error:
        raise OptionError(
            f"This connection needs {name}. Run: pip install apache-airflow-providers-{provider}"
        ) from error


def hook_for(found: Any, kind: Any, **arguments: Any) -> Any:
    """It does not look the connection up again: if that failed, some would use default credentials."""

    def get_connection(conn_id: str) -> Any:
        return found if conn_id == found.conn_id else connection(conn_id)

    pinned = type(kind.__name__, (kind,), {"get_connection": staticmethod(get_connection)})
    pinned.__module__ = kind.__module__  # which names its logger
    return pinned(**{kind.conn_name_attr: found.conn_id}, **arguments)


def extra(found: Any, name: str) -> Any:
    """Older connections prefix their extras with the connection's type."""
    extras = found.extra_dejson
    return extras.get(name, extras.get(f"extra__{found.conn_type}__{name}"))


def refusal(found: Any, setting: str, advice: str) -> OptionError:
    """Going on without a setting could use another identity, route or cloud than the connection names."""
    return OptionError(f"Connection {found.conn_id!r} uses {setting}, which cannot be passed on. {advice}")
