"""The Airflow provider. DAG files import it, so it loads the numerical libraries only inside tasks."""

from typing import TYPE_CHECKING

from friedman_ops.errors import import_extra
from friedman_ops.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from friedman_ops.airflow.check import FriedmanCheckOperator
    from friedman_ops.airflow.evaluate import FriedmanOperator
    from friedman_ops.airflow.task_group import friedman_task_group

__all__ = ["FriedmanCheckOperator", "FriedmanOperator", "friedman_task_group"]

_HOMES = {
    "FriedmanCheckOperator": "check",
    "FriedmanOperator": "evaluate",
    "friedman_task_group": "task_group",
}

if not TYPE_CHECKING:
    # Airflow loads `provider` while it is itself being imported, too early to hand out BaseOperator.
    __getattr__ = lazy_names(
        __name__, _HOMES, lambda: import_extra("airflow.providers.common.compat.sdk", "airflow")
    )


def __dir__() -> list[str]:
    return __all__
