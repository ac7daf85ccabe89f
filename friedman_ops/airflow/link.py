"""The button on a task's page that opens its report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from airflow.providers.common.compat.sdk import XCom

if TYPE_CHECKING:
    from airflow.sdk import BaseOperatorLink

    from friedman_ops.storage import Location
else:
    from airflow.providers.common.compat.sdk import BaseOperatorLink

URL_KEY = "report_url"


class ReportLink(BaseOperatorLink):
    """Reads the address from the task's XCom, so it leads nowhere until a report has been written."""

    name = "Report"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        return str(XCom.get_value(ti_key=ti_key, key=URL_KEY) or "")


def browser_url(report: "Location") -> str:
    """Where a browser finds a file. The address grants no access: the reader signs in to the store."""
    if report.is_local:
        return Path(str(report)).as_uri()
    scheme, _, bucket, key = str(report).split("/", 3)
    options = {name.lower(): value for name, value in (report.storage_options or {}).items()}

    def option(*endings: str) -> str | None:
        return next((value for name, value in options.items() if name.endswith(endings)), None)

    container, _, host = bucket.partition("@")
    # An endpoint's URL may hold a password or a signature, which must not reach the XCom.
    if (endpoint := option("endpoint", "endpoint_url")) and not {"@", "?"} & set(endpoint):
        return f"{endpoint.rstrip('/')}/{container}/{quote(key)}"
    if scheme == "s3:":
        return f"https://console.aws.amazon.com/s3/object/{bucket}?prefix={quote(key)}"
    if scheme == "gs:":
        return f"https://storage.cloud.google.com/{bucket}/{quote(key)}"
    if not host and (account := option("account_name")):
        host = f"{account}.blob.core.windows.net"
    return f"https://{host}/{container}/{quote(key)}" if host else str(report)
