"""The AWS variables and profile, under the names that S3A gives its settings. PyArrow reads only some of them."""

from __future__ import annotations

import configparser
import os
import re
from collections.abc import Mapping

from reservoir_spark.errors import ClusterError
from reservoir_spark.runtime.failures import remember_secrets

_KEYS = {"access.key": "aws_access_key_id", "secret.key": "aws_secret_access_key", "session.token": "aws_session_token"}


def s3a_settings(prefix: str = "fs.s3a.") -> dict[str, str]:
    """The AWS settings as S3A's under a prefix, without it. Roles and single sign-on are left to the SDK's chain."""
    if prefix != "fs.s3a.":
        return {}
    env, config = os.environ.get, _sections("AWS_CONFIG_FILE", "config")
    profile = _profile(config)
    keys = {ours: env(theirs.upper()) for ours, theirs in _KEYS.items()}
    if not keys["access.key"] and "role_arn" not in profile:
        keys = {ours: profile.get(theirs) for ours, theirs in _KEYS.items()}
    service = _nested(config.get(f"services {profile.get('services')}", {}).get("s3", ""))
    endpoints = (
        env("AWS_ENDPOINT_URL_S3"),
        env("AWS_ENDPOINT_URL"),
        service.get("endpoint_url"),
        profile.get("endpoint_url"),
    )
    ignored = env("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") or profile.get("ignore_configured_endpoint_urls", "")
    found = keys
    if ignored.lower() != "true" and (endpoint := next(filter(None, endpoints), None)):
        # On AWS itself the bucket is asked for its region, which need not be the user's default.
        region = env("AWS_REGION") or env("AWS_DEFAULT_REGION") or profile.get("region")
        by_path = _nested(profile.get("s3", "")).get("addressing_style") != "virtual"
        found = keys | {"endpoint": endpoint, "endpoint.region": region, "path.style.access": str(by_path).lower()}
    settings = {name: value for name, value in found.items() if value}
    remember_secrets(settings.items())
    return settings


def _profile(config: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    name = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE") or "default"
    credentials = _sections("AWS_SHARED_CREDENTIALS_FILE", "credentials")
    sections = [config.get(name) if name == "default" else None, config.get(f"profile {name}"), credentials.get(name)]
    if name != "default" and sections == [None] * 3:
        raise ClusterError(f"there is no AWS profile {name!r}. Check AWS_PROFILE")
    return {key: value for section in sections for key, value in (section or {}).items()}


def _sections(variable: str, name: str) -> dict[str, dict[str, str]]:
    path = os.path.expanduser(os.environ.get(variable) or f"~/.aws/{name}")
    parser = configparser.RawConfigParser(strict=False)
    try:
        parser.read(path, "utf-8")
    except (configparser.Error, UnicodeDecodeError):  # its message would show the line, which may hold a key
        raise ClusterError(f"{path} is not a valid file of AWS settings. Repair it") from None
    return {" ".join(section.split()): dict(parser[section]) for section in parser.sections()}


def _nested(text: str) -> dict[str, str]:
    return dict(re.findall(r"(\w+) *= *(\S+)", text))
