"""AWS, Google Cloud and Azure connections as `storage_options`."""

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from friedman_ops.airflow.hooks import extra, hook_class, hook_for, refusal
from friedman_ops.errors import OptionError

_USUAL_S3 = re.compile(r"https://s3(\.[\w-]+)?\.amazonaws\.com")
_AZURE_CLOUDS = {  # the suffix of storage hosts, and where to log in
    "AzurePublicCloud": ("core.windows.net", None),
    "AzureUSGovernment": ("core.usgovcloudapi.net", "login.microsoftonline.us"),
    "AzureChinaCloud": ("core.chinacloudapi.cn", "login.chinacloudapi.cn"),
}


def _aws(found: Any) -> dict[str, str]:
    hook = hook_for(found, hook_class("amazon", "aws.hooks.s3", "S3Hook"))
    config, session = hook.config, hook.get_session(region_name=hook.region_name)
    if config.client_cert or any((config.proxies_config or {}).values()):
        raise refusal(found, "client_cert or proxies_config", "Use a connection without them for this store.")
    if type(config.signature_version).__name__ == "UNSIGNED":
        identity: dict[str, Any] = {"aws_skip_signature": "true"}
    elif session.get_credentials() is None:
        raise OptionError(f"Connection {found.conn_id!r} yields no AWS credentials. Add keys or a role.")
    else:
        keys = hook.get_credentials(region_name=hook.region_name)  # an assumed role's, and masked
        identity = {
            "aws_access_key_id": keys.access_key,
            "aws_secret_access_key": keys.secret_key,
            "aws_session_token": keys.token,
        }
    endpoint = hook.get_conn().meta.endpoint_url  # also that of FIPS, dual stack or China
    place = {
        "aws_region": session.region_name,
        "aws_endpoint_url": None if _USUAL_S3.fullmatch(endpoint) else endpoint,
    }
    return _present(identity | place | _transport(found, endpoint, hook.verify, config.proxies))


def _google(found: Any) -> dict[str, str]:
    """Without a key, the store's client finds the default credentials, as the hook would."""
    for name in ("impersonation_chain", "key_secret_name", "credential_config_file", "idp_issuer_url"):
        if extra(found, name):
            raise refusal(found, name, "Use key_path, keyfile_dict or the worker's default credentials.")
    key = extra(found, "keyfile_dict")
    return _present(
        {
            "google_service_account": extra(found, "key_path"),
            "google_service_account_key": json.dumps(key) if isinstance(key, dict) else key,
            "google_skip_signature": "true" if extra(found, "is_anonymous") else None,
        }
    )


def _azure(found: Any) -> dict[str, str]:
    """The fields as Azure's hooks read them. The hooks only give a finished client, which hides its login."""
    for name in ("key_path", "key_json"):
        if extra(found, name):
            raise refusal(found, name, "Give the tenant_id, and the client's id and secret as the login.")
    cloud = extra(found, "cloud_environment") or "AzurePublicCloud"
    if cloud not in _AZURE_CLOUDS:
        raise refusal(found, f"cloud_environment={cloud!r}", f"Use one of {', '.join(_AZURE_CLOUDS)}.")
    suffix, authority = _AZURE_CLOUDS[cloud]
    if text := extra(found, "connection_string"):
        account, url, identity = _from_connection_string(text)
    else:
        account, url = _azure_address(found)
        identity = _azure_identity(found, urlsplit(url).query, authority)
    url = url or (f"https://{account}.blob.{suffix}" if account else "")
    account, endpoint = _azure_endpoint(account, url) if url else (None, "")
    is_usual = endpoint == f"https://{account}.blob.core.windows.net"
    options = {"account_name": account, "endpoint": None if is_usual else endpoint, **identity}
    transport = _transport(found, endpoint, extra(found, "connection_verify"), extra(found, "proxies"))
    return _present({f"azure_storage_{key}": value for key, value in options.items()} | transport)


def _from_connection_string(text: str) -> tuple[str | None, str, dict[str, Any]]:
    pairs = (part.partition("=") for part in text.split(";"))
    fields = {key.strip().lower(): value for key, _, value in pairs}
    if fields.get("usedevelopmentstorage"):
        return None, "", {"use_emulator": "true"}
    account, url = fields.get("accountname"), fields.get("blobendpoint", "")
    if account and not url:
        protocol = fields.get("defaultendpointsprotocol", "https")
        url = f"{protocol}://{account}.blob.{fields.get('endpointsuffix', 'core.windows.net')}"
    secret = fields.get("accountkey") or fields.get("sharedaccesssignature")
    return account, url, _key_or_signature(secret) if secret else {"skip_signature": "true"}


def _azure_address(found: Any) -> tuple[str | None, str]:
    """The account and its URL, as far as the connection spells them out."""
    host, sas = found.host or "", extra(found, "sas_token") or ""
    urls = [sas if "://" in sas else "", extra(found, "account_url"), extra(found, "account_host")]
    url = next(filter(None, urls), host if re.search("[.:]", host) else "")
    if url:
        return extra(found, "account_name"), url if "://" in url else f"https://{url}"
    login = None if _tenant(found) else found.login
    named = (login or host) if found.conn_type == "wasb" else (host or login)
    return extra(found, "account_name") or named, ""


def _azure_endpoint(account: str | None, url: str) -> tuple[str | None, str]:
    """The store's client speaks to the blob service, also in a Data Lake account."""
    parts = urlsplit(url)
    server, name = f"{parts.scheme}://{parts.netloc.replace('.dfs.', '.blob.')}", parts.hostname or ""
    if re.fullmatch(r"[\d.]+|[^.]+", name):  # an emulator has the account in its path
        first = parts.path.strip("/").partition("/")[0]
        return account or first, f"{server}/{first}".rstrip("/")
    return account or name.partition(".")[0], server


def _azure_identity(found: Any, signature_in_url: str, authority: str | None) -> dict[str, Any]:
    if tenant := _tenant(found):
        settings = dict(extra(found, "client_secret_auth_config") or {})
        authority = settings.pop("authority", authority)
        if settings:
            raise refusal(found, f"client_secret_auth_config.{min(settings)}", "Only authority can be.")
        if not (found.login and found.password):
            raise OptionError(
                f"Connection {found.conn_id!r} has a tenant_id, so it needs the client's id as its login and "
                "the client's secret as its password."
            )
        return {
            "tenant_id": tenant,
            "client_id": found.login,
            "client_secret": found.password,
            "authority_host": authority and (authority if "://" in authority else f"https://{authority}"),
        }
    secrets = [extra(found, "shared_access_key"), extra(found, "sas_token"), signature_in_url, found.password]
    if secret := next(filter(None, secrets), extra(found, "account_key")):
        return _key_or_signature(secret)
    return {
        "client_id": extra(found, "managed_identity_client_id")
        or extra(found, "workload_identity_client_id"),
        "tenant_id": extra(found, "workload_identity_tenant_id"),
        "skip_signature": "true" if extra(found, "anon") else None,
    }


def _tenant(found: Any) -> Any:
    return extra(found, "tenant_id") or extra(found, "tenantId")


def _key_or_signature(secret: str) -> dict[str, str]:
    return {"sas_key": secret.rpartition("?")[2]} if re.search(r"\bsig=", secret) else {"account_key": secret}


def _transport(
    found: Any, endpoint: str, verify: object, proxies: Mapping[str, str] | None
) -> dict[str, Any]:
    """`verify` is a flag or a CA bundle, which Polars and deltalake take only from the environment."""
    verify = {"true": True, "false": False}.get(str(verify).lower(), verify)
    if verify and isinstance(verify, str) and Path(verify) != Path(os.environ.get("SSL_CERT_FILE", "")):
        raise refusal(found, "a CA bundle", f"Set SSL_CERT_FILE={verify} in the workers' environment.")
    proxy = (proxies or {}).get(urlsplit(endpoint).scheme or "https")
    return {
        "allow_invalid_certificates": "true" if verify is False else None,
        "proxy_url": proxy and (proxy if "://" in proxy else f"http://{proxy}"),
    }


def _present(options: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(value) for key, value in options.items() if value}


STORES: dict[str, Callable[[Any], dict[str, str]]] = {
    "aws": _aws,
    "google_cloud_platform": _google,
    "wasb": _azure,
    "adls": _azure,
    "azure": _azure,
}
