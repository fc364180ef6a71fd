"""Azure's blobs and Data Lake Storage through PyArrow, with a key, a signature or the default credential."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.arrow_store import ArrowStore
from reservoir_spark.filesystems.bucket_store import Settings
from reservoir_spark.filesystems.requests import reason_of
from reservoir_spark.runtime.failures import NeedsSparkError, remember_secrets

if TYPE_CHECKING:
    from pyarrow import fs

ENDPOINT = "native.blob.endpoint"  # Hadoop's connector has no such setting
_PUBLIC_CLOUD = "blob.core.windows.net"
_CREDENTIALS = ("account_key", "sas_token", "tenant_id", "client_id", "client_secret")
_DEVELOPMENT_STORAGE = {  # every emulator has this account, with this published key
    ENDPOINT: "http://127.0.0.1:10000/devstoreaccount1",
    "account.key": "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==",
}
_FALTERED = re.compile(r"\] (408|429|5\d\d) |curl|socket|connection|timed? ?out|end of stream|Fail to get", re.I)
_FIX = "Check AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or AZURE_STORAGE_CONNECTION_STRING, or run: az login"


def azure_settings(prefix: str) -> dict[str, str]:
    """The variables of Azure's command, as the settings of Hadoop's connector."""
    env = os.environ.get
    own = {"account.key": env("AZURE_STORAGE_KEY"), "sas.fixed.token": env("AZURE_STORAGE_SAS_TOKEN")}
    return _for_account(env("AZURE_STORAGE_ACCOUNT"), own) | connection_settings(env("AZURE_STORAGE_CONNECTION_STRING"))


def connection_settings(text: str | None) -> dict[str, str]:
    """The settings that a connection string holds."""
    pairs = (part.strip().partition("=") for part in (text or "").split(";"))
    parts = {name.lower(): value for name, _, value in pairs}
    if parts.get("usedevelopmentstorage", "").lower() == "true":
        return _DEVELOPMENT_STORAGE
    account, endpoint = parts.get("accountname"), parts.get("blobendpoint")
    if account and not endpoint and "endpointsuffix" in parts:
        endpoint = f"{parts.get('defaultendpointsprotocol', 'https')}://{account}.blob.{parts['endpointsuffix']}"
    secrets = {"account.key": parts.get("accountkey"), "sas.fixed.token": parts.get("sharedaccesssignature")}
    return _for_account(account, secrets | {ENDPOINT: endpoint})


def _for_account(account: str | None, values: dict[str, str | None]) -> dict[str, str]:
    return {f"{name}.{account}" if account else name: value for name, value in values.items() if value}


@dataclass(frozen=True)
class Azure(ArrowStore):
    """The `Store` of one container. `options` are for PyArrow's AzureFileSystem."""

    store: str
    options: tuple[tuple[str, str], ...] = field(repr=False)
    retries = 6  # its client makes each request up to four times
    service = "Azure Storage"
    address_advice = "Check the account's name and the network"

    @classmethod
    def of(cls, store: str, settings: Settings) -> Azure:
        """Build a client from the Hadoop settings."""
        host, conf = store.partition("@")[2], settings("fs.azure.")
        account = host.partition(".")[0]
        if not account:
            raise UsageError(f"{store} names no account. Write abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH")

        def value(name: str) -> str:
            return conf.get(f"{name}.{host}") or conf.get(f"{name}.{account}") or conf.get(name, "")

        if key := value("account.key"):
            options = {"account_key": key}
        elif signature := value("sas.fixed.token"):
            options = {"sas_token": "?" + signature.lstrip("?")}
        elif secret := value("account.oauth2.client.secret"):
            tenant = urlsplit(value("account.oauth2.client.endpoint")).path.strip("/").partition("/")[0]
            options = {"tenant_id": tenant, "client_id": value("account.oauth2.client.id"), "client_secret": secret}
        elif value("account.auth.type").lower() in ("sas", "custom"):
            raise NeedsSparkError("Spark's Azure credentials come from a provider that only the JVM has")
        else:
            options = {}
        remember_secrets(options.items())
        return cls(store, tuple(({"account_name": account} | options | _address(host, value(ENDPOINT))).items()))

    @property
    def client(self) -> fs.FileSystem:
        return _client(self)

    def put(self, path: str, chunks: Sequence[bytes | memoryview]) -> None:
        stream = self.client.open_output_stream(self._for_arrow(path), compression=None)
        stream.writelines(chunks)
        stream.close()

    def without_credentials(self) -> Azure:
        return replace(self, options=tuple(pair for pair in self.options if pair[0] not in _CREDENTIALS))

    def as_options(self) -> dict[str, str]:
        own = dict(self.options)
        options = {f"azure_storage_{name}": own[name] for name in ("account_name", *_CREDENTIALS) if name in own}
        scheme, host, account = own["blob_storage_scheme"], own["blob_storage_authority"], own["account_name"]
        address = f"{account}{host}" if host.startswith(".") else f"{host}/{account}"
        return options | {
            "azure_storage_endpoint": f"{scheme}://{address}",
            "allow_http": str(scheme == "http").lower(),
        }

    def is_final(self, error: Exception) -> bool:
        return not (isinstance(error, ConnectionError) or _FALTERED.search(_answer(error)))

    def is_silence(self, error: Exception) -> bool:
        return "Fail to get a new connection" in str(error)

    def refusal(self, error: Exception) -> tuple[bool, str]:
        cause = reason_of(OSError(_answer(error)))
        is_of_keys = re.search(r"\b40[13] |Auth|[Cc]redential|token", cause)
        return "PermissionMismatch" in cause, f"{cause}. {_FIX if is_of_keys else 'Check the path'}"


def _answer(error: Exception) -> str:
    """What Azure answered, without the start of PyArrow's message, which has the URL with any signature."""
    return str(error).rpartition("Azure Error: ")[2]


def _address(host: str, endpoint: str) -> dict[str, str]:
    """The hosts of the services for blobs and for Data Lake, from an endpoint or else from the host in the path.

    PyArrow puts the account's name before a host that starts with a dot, and after any other as the URL's path.
    An endpoint of neither form is refused, since the credentials would go to another.
    """
    account, dot, domain = host.partition(".")
    given = urlsplit(endpoint or f"https://{account}.{domain.replace('dfs.', 'blob.', 1) if dot else _PUBLIC_CLOUD}")
    path = given.path.strip("/")
    if path == account:
        blob = dfs = given.netloc
    elif not path and given.netloc.lower().startswith(f"{account.lower()}."):
        blob = given.netloc[len(account) :]
        dfs = blob.replace(".blob.", ".dfs.", 1)
    else:
        raise UsageError(
            f"the Azure endpoint {given.scheme}://{given.hostname} cannot be used for the account {account!r}. "
            f"Give one of the form https://{account}.HOST or https://HOST/{account}"
        )
    schemes = dict.fromkeys(("blob_storage_scheme", "dfs_storage_scheme"), given.scheme)
    return {"blob_storage_authority": blob, "dfs_storage_authority": dfs} | schemes


@lru_cache(maxsize=8)
def _client(store: Azure) -> Any:
    from pyarrow import fs

    if not hasattr(fs, "AzureFileSystem"):
        raise NeedsSparkError("this build of PyArrow has no client for Azure")
    return fs.AzureFileSystem(**dict(store.options))
