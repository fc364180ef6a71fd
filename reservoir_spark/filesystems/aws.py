"""S3's settings as the AWS tools find them, under the names that S3A gives its own. botocore does the finding."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from reservoir_spark.errors import ClusterError
from reservoir_spark.runtime.failures import remember_secrets

if TYPE_CHECKING:
    import botocore.session

ANONYMOUS = "org.apache.hadoop.fs.s3a.AnonymousAWSCredentialsProvider"
CREDENTIALS = ("access.key", "secret.key", "session.token", "aws.credentials.provider")
CA_BUNDLE = "native.ca.bundle"  # S3A has no such setting, and trusts what Java does
_MACHINES_ROLE = ("iam-role", "container-role")  # every client finds these by itself
_FILES = {"AWS_CONFIG_FILE": "~/.aws/config", "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials"}
_renewable: dict[str, Any] = {}  # the credentials that expire, by each access key that they have had


def s3a_settings(prefix: str = "fs.s3a.", *, with_credentials: bool = True) -> dict[str, str]:
    """The AWS settings as S3A's under a prefix, without it. That of a bucket on AWS itself has its region."""
    from botocore.exceptions import BotoCoreError, ClientError, ConfigParseError, ProfileNotFound

    try:
        session = _session(_surroundings())
        if prefix != "fs.s3a.":
            bucket = prefix.removeprefix("fs.s3a.bucket.").removesuffix(".")
            return {} if _endpoint(session) else {"endpoint.region": _region_of(session, bucket)}
        found = _address(session) | _proxy(_endpoint(session) or "https://s3.amazonaws.com")
        found |= _keys(_credentials(session)) if with_credentials else {}
        found[CA_BUNDLE] = session.get_config_variable("ca_bundle")
    except ProfileNotFound as error:
        raise ClusterError(f"there is no AWS profile {error.kwargs['profile']!r}. Check AWS_PROFILE") from None
    except ConfigParseError as error:
        raise ClusterError(f"{error.kwargs['path']} is not a valid file of AWS settings. Repair it") from None
    except (BotoCoreError, ClientError, OSError) as error:
        raise ClusterError(f"cannot get the AWS credentials: {error}. Check the profile, or log in again") from None
    found["requester.pays.enabled"] = "true" if os.environ.get("AWS_REQUEST_PAYER") == "requester" else None
    settings = {name: value for name, value in found.items() if value}
    remember_secrets(settings.items())
    return settings


def renewed(access_key: str) -> dict[str, Any]:
    """The keys that now stand for this one, if `s3a_settings` gave it in this process and it can expire. Else none."""
    return _keys(_renewable[access_key]) if access_key in _renewable else {}


def proxy_settings(url: str | None) -> dict[str, Any]:
    """S3A's settings for the proxy at a URL, if there is one."""
    if not url:
        return {}
    parts = urlsplit(url if "://" in url else f"http://{url}")
    is_secure = parts.scheme == "https"
    found = {"host": parts.hostname, "port": str(parts.port or (443 if is_secure else 80))}
    found |= {"username": unquote(parts.username or ""), "password": unquote(parts.password or "")}
    return {f"proxy.{name}": value for name, value in (found | {"ssl.enabled": str(is_secure).lower()}).items()}


def _surroundings() -> tuple[Any, ...]:
    """All that botocore's answers depend on."""
    files = (os.path.expanduser(os.environ.get(variable) or usual) for variable, usual in _FILES.items())
    times = (os.stat(file).st_mtime_ns if os.path.exists(file) else None for file in files)
    return (*sorted(pair for pair in os.environ.items() if pair[0].startswith("AWS_")), *times)


@lru_cache(maxsize=1)
def _session(surroundings: tuple[Any, ...]) -> botocore.session.Session:
    from botocore.session import Session

    session = Session()
    session.get_scoped_config()  # this names a missing profile, even if the keys are in variables
    if region := os.environ.get("AWS_REGION"):  # botocore alone among the SDKs would pass over it
        session.set_config_variable("region", region)
    return session


@lru_cache(maxsize=1)
def _credentials(session: botocore.session.Session) -> Any:
    """What botocore's chain finds. Without any credentials, requests are not signed."""
    is_unsigned = os.environ.get("AWS_NO_SIGN_REQUEST", "").lower() in ("1", "true", "yes")
    return None if is_unsigned else session.get_credentials()


def _keys(credentials: Any) -> dict[str, Any]:
    if credentials is None:
        return {"aws.credentials.provider": ANONYMOUS}
    if credentials.method in _MACHINES_ROLE:
        return {}
    now = credentials.get_frozen_credentials()
    if hasattr(credentials, "refresh_needed"):
        _renewable[now.access_key] = credentials
    return {"access.key": now.access_key, "secret.key": now.secret_key, "session.token": now.token}


def _endpoint(session: botocore.session.Session) -> str | None:
    """The endpoint that is set. One below a profile's `s3 =` is for a plug-in of the AWS command, and comes last."""
    from botocore.configprovider import ConfiguredEndpointProvider

    if session.get_config_variable("ignore_configured_endpoint_urls"):
        return None
    found = ConfiguredEndpointProvider(session.full_config, session.get_scoped_config(), "s3").provide()
    return found or _for_s3(session).get("endpoint_url")


def _for_s3(session: botocore.session.Session) -> Mapping[str, str]:
    nested = session.get_scoped_config().get("s3")
    return nested if isinstance(nested, dict) else {}


def _address(session: botocore.session.Session) -> dict[str, Any]:
    if not (endpoint := _endpoint(session)):
        return {}
    by_path = str(_for_s3(session).get("addressing_style") != "virtual").lower()
    return {
        "endpoint": endpoint,
        "endpoint.region": session.get_config_variable("region"),
        "path.style.access": by_path,
    }


def _proxy(url: str) -> dict[str, Any]:
    from botocore.utils import get_environ_proxies

    return proxy_settings(get_environ_proxies(url).get(urlsplit(url).scheme))


@lru_cache(maxsize=64)
def _region_of(session: botocore.session.Session, bucket: str) -> str:
    """A bucket's region, which S3 in the user's own region tells even those whom it refuses. Else that own region."""
    from botocore import UNSIGNED
    from botocore.config import Config
    from botocore.exceptions import BotoCoreError, ClientError

    config = Config(signature_version=UNSIGNED, connect_timeout=10, retries={"max_attempts": 1})
    own, answer = session.get_config_variable("region") or "us-east-1", {}
    with suppress(BotoCoreError):  # the next request says what is wrong
        try:
            answer = session.create_client("s3", own, config=config).head_bucket(Bucket=bucket)
        except ClientError as refusal:
            answer = refusal.response
    return str(answer.get("ResponseMetadata", {}).get("HTTPHeaders", {}).get("x-amz-bucket-region", own))
