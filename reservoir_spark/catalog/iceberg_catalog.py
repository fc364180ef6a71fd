"""An Iceberg table by its name, through a catalog of PyIceberg's own configuration and with no JVM."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from reservoir_spark.catalog.iceberg_folder import read_metadata
from reservoir_spark.catalog.iceberg_metadata import Metadata, by_library
from reservoir_spark.core.sql import name_parts
from reservoir_spark.errors import ClusterError, InputError
from reservoir_spark.filesystems import aws, azure, gcs
from reservoir_spark.filesystems.locations import Locations, NativeLocations
from reservoir_spark.filesystems.requests import reason_of
from reservoir_spark.runtime.failures import NeedsSparkError, remember_secrets
from reservoir_spark.runtime.workers import lacking

_NO_CATALOG = "--format table was given"
_S3_KEYS = {"access-key-id": "access.key", "secret-access-key": "secret.key", "session-token": "session.token"}
_AZURE_KEYS = {"adls.account-key": "account.key", "adls.sas-token": "sas.fixed.token"}


class CatalogTable(NamedTuple):
    """A table's metadata, and the way to its files with the credentials that its catalog has handed out."""

    metadata: Metadata
    locations: Locations


def load_table(name: str) -> CatalogTable:
    """The table CATALOG.NAMESPACE.TABLE, or one of the default catalog. NeedsSparkError leaves any other to Spark."""
    table = _from_catalog(name)
    properties = {key: value for key, value in table.io.properties.items() if isinstance(value, str)}
    remember_secrets(properties.items())
    locations = NativeLocations(partial(_settings_for, properties))
    about = read_metadata(locations, locations.resolve_stored(table.metadata_location))
    return CatalogTable(by_library(locations, about, locations.resolve_stored), locations)


def _from_catalog(name: str) -> Any:
    if lacking(["pyiceberg"]) or "/" in name:  # delta.`/path` is Spark's way to name a folder
        raise NeedsSparkError(_NO_CATALOG)
    from pyiceberg.utils.config import Config
    from strictyaml import YAMLError

    try:
        config, parts = Config(), name_parts(name)
    except YAMLError:  # its message would show the line, which may hold a key
        raise NeedsSparkError(".pyiceberg.yaml is not valid, so only Spark's catalogs can be asked") from None
    is_named = len(parts) > 2 and config.get_catalog_config(parts[0].lower())
    catalog = parts.pop(0).lower() if is_named else config.get_default_catalog_name()
    if len(parts) < 2 or not (properties := config.get_catalog_config(catalog)):
        raise NeedsSparkError(_NO_CATALOG)
    from pyiceberg.catalog import load_catalog
    from pyiceberg.exceptions import NoSuchNamespaceError, NoSuchTableError

    remember_secrets((key, value) for key, value in properties.items() if isinstance(value, str))
    try:
        return load_catalog(catalog, **properties).load_table(tuple(parts))  # type: ignore[arg-type]
    except (NoSuchTableError, NoSuchNamespaceError):
        absent = f"PyIceberg's catalog {catalog!r} has no table {'.'.join(parts)}"
        raise InputError(f"{absent}. Check the name") if is_named else NeedsSparkError(absent) from None
    except Exception as error:  # each kind of catalog has a library, and errors, of its own
        cause = f"PyIceberg's catalog {catalog!r} cannot be asked for {name}: {reason_of(error)}"
        raise ClusterError(f"{cause}. Check its settings in .pyiceberg.yaml or PYICEBERG_CATALOG__*") from None


def _settings_for(properties: Mapping[str, str], prefix: str) -> Mapping[str, str]:
    """Hadoop's settings under a prefix: the usual ones, with a table's properties in place of those that they cover."""
    if prefix == "fs.gs.":
        own = {gcs.TOKEN: properties.get("gcs.oauth2.token"), "storage.root.url": properties.get("gcs.service.host")}
        return gcs.gs_settings(prefix) | {name: value for name, value in own.items() if value}
    if prefix == "fs.azure.":
        return _for_azure(properties) or azure.azure_settings(prefix)
    granted = _for_s3(properties)
    if prefix != "fs.s3a.":  # those of one bucket
        return {} if granted.keys() & {"endpoint", "endpoint.region"} else aws.s3a_settings(prefix)
    return aws.s3a_settings(with_credentials=granted.keys().isdisjoint(aws.CREDENTIALS)) | granted


def _for_s3(properties: Mapping[str, str]) -> dict[str, str]:
    def value(name: str) -> str:
        return properties.get(f"s3.{name}") or properties.get(f"client.{name}", "")

    if value("signer") or value("remote-signing-enabled").lower() == "true":
        raise NeedsSparkError("the catalog signs each request itself")
    found = {ours: value(theirs) for theirs, ours in _S3_KEYS.items()}
    if not found["access.key"] and (value("role-arn") or value("profile-name") not in ("", os.getenv("AWS_PROFILE"))):
        raise ClusterError("the catalog's settings name an AWS role or profile for its files. Name it by AWS_PROFILE")
    found |= {
        "endpoint": value("endpoint"),
        "endpoint.region": value("region"),
        **aws.proxy_settings(value("proxy-uri")),
    }
    if value("endpoint"):
        is_virtual = (
            value("force-virtual-addressing").lower() == "true" or value("path-style-access").lower() == "false"
        )
        found["path.style.access"] = str(not is_virtual)
    if value("anonymous").lower() == "true":
        found["aws.credentials.provider"] = aws.ANONYMOUS
    return {name: text for name, text in found.items() if text}


def _for_azure(properties: Mapping[str, str]) -> dict[str, str]:
    """A key or a signature may be for one account, whose name or host then follows that of the property."""
    found = azure.connection_settings(properties.get("adls.connection-string"))
    for theirs, ours in _AZURE_KEYS.items():
        found |= {
            ours + name.removeprefix(theirs): text for name, text in properties.items() if name.startswith(theirs)
        }
    return found
