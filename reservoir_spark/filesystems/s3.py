"""S3 through PyArrow, with the endpoint, region and credentials that S3A was given."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from reservoir_spark.filesystems.arrow_store import ArrowStore
from reservoir_spark.filesystems.aws import CA_BUNDLE, renewed
from reservoir_spark.filesystems.botocore_client import Options, asking
from reservoir_spark.filesystems.bucket_store import Settings, is_on
from reservoir_spark.runtime.failures import NeedsSparkError

if TYPE_CHECKING:
    from botocore.client import BaseClient
    from pyarrow import fs

_PLAIN_PROVIDERS = ("Simple", "Temporary", "EnvironmentVariable", "IAMInstance", "InstanceProfile", "Default")
_PRIVATE_OPTIONS = ("access_key", "secret_key", "session_token", "proxy_options")
_CENTRAL_ENDPOINT = "s3.amazonaws.com"  # Spark 3.5 sets it when the user sets none
_REGION_IN_HOST = re.compile(r"(?:^|\.)s3(?:-fips)?[.-](?:dualstack\.)?([a-z]{2}(?:-[a-z]+)+-\d+)\.")
_REFUSED = re.compile(r"ACCESS_DENIED|SIGNATURE_|INVALID_|NO_SUCH_|NOT_FOUND|HTTP status (?!408|429)[34]|ExpiredToken")
_UNTRUSTED = "curlCode: 60"
_ADVICE = [
    ("NO_SUCH_BUCKET", "Check the bucket's name and AWS_ENDPOINT_URL"),
    ("HTTP status 301|PermanentRedirect", "Check AWS_REGION"),
    ("ExpiredToken", "Renew AWS_SESSION_TOKEN, or log in again"),
    ("NETWORK_CONNECTION", "Check AWS_CA_BUNDLE"),
    ("^$", "Check the path"),
    (
        "",
        "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, and that they may use this bucket. "
        "If its requester pays, set AWS_REQUEST_PAYER=requester",
    ),
]
_building = threading.Lock()


@dataclass(frozen=True)
class S3(ArrowStore):
    """The `Store` of one bucket. `options` are for PyArrow's S3FileSystem; without a region, the bucket is asked."""

    store: str
    retries: int
    options: Options = field(repr=False)
    service, address_advice = "S3", "Check AWS_ENDPOINT_URL and the network"

    @classmethod
    def of(cls, store: str, settings: Settings) -> S3:
        """Build a client from the Hadoop settings."""
        conf = settings_for(store, settings)
        if conf.get("proxy.domain") or conf.get("encryption.algorithm", "").startswith(("CSE", "SSE-C")):
            raise NeedsSparkError("Spark reaches S3 through a Windows proxy or with its own encryption keys")
        options = _credentials(conf) | _address(conf) | _route(conf) | {"connect_timeout": 10, "request_timeout": 30}
        retries = int(conf.get("retry.throttle.limit", 20))
        return cls(store, retries, tuple(options.items()))

    @property
    def client(self) -> fs.FileSystem:
        with _building:
            return _client(self.with_current_keys())

    def with_current_keys(self) -> S3:
        """The store with new keys in place of those of a role that are about to expire."""
        options = dict(self.options)
        return replace(self, options=tuple((options | _credentials(renewed(options.get("access_key", "")))).items()))

    def botocore(self) -> AbstractContextManager[BaseClient]:
        """botocore's client for the bucket, to be used in `with`."""
        return asking(self.with_current_keys().options, self.client.region)

    def put(self, path: str, chunks: Sequence[bytes | memoryview]) -> None:
        """Store an object in one request. PyArrow's upload in parts would stay behind, and be billed, if it failed."""
        with self.botocore() as s3:
            s3.put_object(Bucket=self.bucket, Key=self.key_of(path), Body=b"".join(chunks))

    def without_credentials(self) -> S3:
        return replace(self, options=tuple(pair for pair in self.options if pair[0] not in _PRIVATE_OPTIONS))

    def as_options(self) -> dict[str, str]:
        own = dict(self.options)
        options = {"aws_region": self.client.region, "aws_skip_signature": own.get("anonymous") and "true"}
        names = {"access_key": "access_key_id", "secret_key": "secret_access_key", "session_token": "session_token"}
        options |= {f"aws_{theirs}": own.get(ours) for ours, theirs in names.items()}
        if address := own.get("endpoint_override"):
            virtual = own["force_virtual_addressing"]
            host = f"{self.bucket}.{address}" if virtual else address
            options["aws_endpoint_url"] = f"{own['scheme']}://{host}"
            options |= {"aws_virtual_hosted_style_request": str(virtual).lower(), "aws_allow_http": "true"}
        return {name: value for name, value in options.items() if value}

    def is_final(self, error: Exception) -> bool:
        if not isinstance(error, OSError) or isinstance(error, FileNotFoundError):
            return True
        return bool(_REFUSED.search(error_code(error)) or _UNTRUSTED in str(error))

    def is_silence(self, error: Exception) -> bool:
        return error_code(error) == "NETWORK_CONNECTION"

    def refusal(self, error: Exception) -> tuple[bool, str]:
        code, cause = error_code(error), str(error).rpartition("AWS Error ")[2].partition("\n")[0].rstrip(".: ")
        advice = next(advice for pattern, advice in _ADVICE if re.search(pattern, code))
        if code == "ACCESS_DENIED" and dict(self.options).get("anonymous"):
            advice = f"The request was not signed. {advice}"
        return code == "ACCESS_DENIED", f"{cause}. {advice}"


def settings_for(store: str, settings: Settings) -> dict[str, str]:
    """S3A's settings, with those of one bucket in their place."""
    return {**settings("fs.s3a."), **settings(f"fs.s3a.bucket.{store.removeprefix('s3a://')}.")}


def error_code(error: Exception) -> str:
    """What S3 answered, as ACCESS_DENIED, from a message of PyArrow's. The rest of that has the user's key in it."""
    codes = re.findall(r"AWS Error (\w+(?: \(HTTP status \d+\))?)(?: during |$)", str(error))
    named = re.findall(r"Unable to parse ExceptionName: (\w+)", str(error))
    return " ".join(codes[-1:] + named[-1:])


def _credentials(conf: Mapping[str, str]) -> dict[str, Any]:
    providers = [name.strip().rpartition(".")[2] for name in conf.get("aws.credentials.provider", "").split(",")]
    if providers == ["AnonymousAWSCredentialsProvider"]:
        return {"anonymous": True}
    if not all(name.startswith(_PLAIN_PROVIDERS) for name in providers if name):
        raise NeedsSparkError("Spark's S3 credentials come from a provider that only the JVM has")
    if not (conf.get("access.key") and conf.get("secret.key")):
        return {}
    token = conf.get("session.token") or None
    return {"access_key": conf["access.key"], "secret_key": conf["secret.key"], "session_token": token}


def _address(conf: Mapping[str, str]) -> dict[str, Any]:
    scheme, _, address = conf.get("endpoint", "").rstrip("/").rpartition("://")
    region = conf.get("endpoint.region") or None
    if address in ("", _CENTRAL_ENDPOINT):
        return {"region": region}
    named = _REGION_IN_HOST.search(address)
    return {
        "region": region or (named[1] if named else "us-east-1"),
        "scheme": scheme or ("https" if is_on(conf, "connection.ssl.enabled", default=True) else "http"),
        "endpoint_override": address,
        "force_virtual_addressing": not is_on(conf, "path.style.access") and address[:1].isalpha(),
    }


def _route(conf: Mapping[str, str]) -> dict[str, Any]:
    """The options for a proxy, and for certificates of a site's own."""
    options: dict[str, Any] = {"tls_ca_file_path": conf[CA_BUNDLE]} if CA_BUNDLE in conf else {}
    if host := conf.get("proxy.host"):
        scheme, port = ("https", 443) if is_on(conf, "proxy.ssl.enabled") else ("http", 80)
        proxy = {"scheme": scheme, "host": host, "port": int(conf.get("proxy.port", port))}
        proxy |= {name: conf.get(f"proxy.{name}", "") for name in ("username", "password")}
        options["proxy_options"] = tuple(proxy.items())
    return options


@lru_cache(maxsize=8)
def _client(store: S3) -> Any:
    from pyarrow import fs

    options = dict(store.options) | {"retry_strategy": fs.AwsStandardS3RetryStrategy(1)}  # see `retried`
    options |= {"proxy_options": dict(options["proxy_options"])} if "proxy_options" in options else {}
    # Even with keys and a region, the SDK would ask the instance's metadata service while it builds a client.
    wanted = {"AWS_EC2_METADATA_DISABLED": "true"} if options.get("access_key") or options.get("anonymous") else {}
    if options.get("endpoint_override"):  # many other stores refuse the checksums that it appends to a folder's marker
        wanted["AWS_REQUEST_CHECKSUM_CALCULATION"] = "when_required"
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        return fs.S3FileSystem(**options | {"region": options["region"] or fs.resolve_s3_region(store.bucket)})
    finally:
        for name in added:
            del os.environ[name]
