"""S3 through PyArrow, with the endpoint, region and credentials that S3A was given."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from reservoir_spark.filesystems.requests import ReadAt
from reservoir_spark.runtime.failures import NotNativeError

_PLAIN_PROVIDERS = ("Simple", "Temporary", "EnvironmentVariable", "IAMInstance", "InstanceProfile", "Default")
_CENTRAL_ENDPOINT = "s3.amazonaws.com"  # Spark 3.5 sets it when the user sets none
_REGION_IN_HOST = re.compile(r"(?:^|\.)s3(?:-fips)?[.-](?:dualstack\.)?([a-z]{2}(?:-[a-z]+)+-\d+)\.")
_REFUSED = re.compile(r"ACCESS_DENIED|SIGNATURE_|INVALID_|NO_SUCH_|NOT_FOUND|HTTP status (?!408|429)[34]|ExpiredToken")
_building = threading.Lock()


@dataclass(frozen=True)
class S3:
    """The `Store` of one bucket. `options` are for PyArrow's S3FileSystem; without a region, the bucket is asked."""

    bucket: str
    retries: int
    options: tuple[tuple[str, Any], ...] = field(repr=False)
    modules = ("pyarrow",)

    @classmethod
    def of(cls, store: str, settings: Callable[[str], Mapping[str, str]]) -> S3:
        """Build a client from the Hadoop settings, which `settings` gives by their prefix."""
        bucket = store.removeprefix("s3a://")
        conf = {**settings("fs.s3a."), **settings(f"fs.s3a.bucket.{bucket}.")}
        if conf.get("proxy.host") or conf.get("encryption.algorithm", "").startswith(("CSE", "SSE-C")):
            raise NotNativeError("Spark reaches S3 through a proxy or with its own encryption keys")
        options = _credentials(conf) | _address(conf) | {"connect_timeout": 10, "request_timeout": 30}
        return cls(bucket, int(conf.get("retry.throttle.limit", 20)), tuple(options.items()))

    @property
    def client(self) -> Any:
        """PyArrow's file system, set to make each request once."""
        with _building:
            return _client(self)

    def connect(self, path: str) -> tuple[int, ReadAt]:
        file = self.client.open_input_file(path.removeprefix("s3a://"))
        return file.size(), lambda offset, length: bytes(file.read_at(length, offset))

    def version_tag(self, path: str) -> str:
        with self.client.open_input_file(path.removeprefix("s3a://")) as file:
            return str(file.metadata().get("ETag", b"").decode())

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
        return bool(_REFUSED.search(error_code(error)))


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
        raise NotNativeError("Spark's S3 credentials come from a provider that only the JVM has")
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
        "scheme": scheme or ("http" if conf.get("connection.ssl.enabled") == "false" else "https"),
        "endpoint_override": address,
        "force_virtual_addressing": conf.get("path.style.access") != "true" and address[:1].isalpha(),
    }


@lru_cache(maxsize=8)
def _client(store: S3) -> Any:
    from pyarrow import fs

    options = dict(store.options) | {"retry_strategy": fs.AwsStandardS3RetryStrategy(1)}  # see `retried`
    # Even with keys and a region, the SDK would ask the instance's metadata service while it builds a client.
    wanted = {"AWS_EC2_METADATA_DISABLED": "true"} if options.get("access_key") or options.get("anonymous") else {}
    if options.get("endpoint_override"):  # many other stores refuse the checksums that it appends to an upload
        wanted["AWS_REQUEST_CHECKSUM_CALCULATION"] = "when_required"
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        return fs.S3FileSystem(**options | {"region": options["region"] or fs.resolve_s3_region(store.bucket)})
    finally:
        for name in added:
            del os.environ[name]
