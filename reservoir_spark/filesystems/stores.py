"""The kinds of object store that have a native client, by the schemes of their paths."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from reservoir_spark.filesystems.aws import s3a_settings
from reservoir_spark.filesystems.azure import Azure, azure_settings
from reservoir_spark.filesystems.bucket_store import BucketStore, Settings, is_on
from reservoir_spark.filesystems.gcs import Google, gs_settings
from reservoir_spark.filesystems.paying import PayingS3
from reservoir_spark.filesystems.s3 import S3, settings_for


class BucketKind(NamedTuple):
    """A kind of object store: its `Store` for some Hadoop settings, and those that its own tools' variables give."""

    build: Callable[[str, Settings], BucketStore]
    usual_settings: Settings
    prefix: str  # of Hadoop's settings for it


def _s3_of(store: str, settings: Settings) -> S3:
    return (PayingS3 if is_on(settings_for(store, settings), "requester.pays.enabled") else S3).of(store, settings)


_AZURE = BucketKind(Azure.of, azure_settings, "fs.azure.")
BUCKETS = {"s3a": BucketKind(_s3_of, s3a_settings, "fs.s3a."), "gs": BucketKind(Google.of, gs_settings, "fs.gs.")}
BUCKETS |= {"abfss": _AZURE, "abfs": _AZURE}
