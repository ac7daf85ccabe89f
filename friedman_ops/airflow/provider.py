"""What Airflow's provider entry point reads."""

from typing import Any

from friedman_ops import __version__


def get_provider_info() -> dict[str, Any]:
    return {
        "package-name": "friedman-ops",
        "name": "Friedman tests",
        "description": "Grouped Friedman tests from partitioned Parquet to warehouse tables.",
        "versions": [__version__],
        "operators": [{"integration-name": "Friedman tests", "python-modules": ["friedman_ops.airflow"]}],
        "extra-links": ["friedman_ops.airflow.link.ReportLink"],
    }
