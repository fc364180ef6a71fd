"""Google Cloud Storage through Google's own client, with the application default credentials.

PyArrow's client would lose rows: it leaves a folder with no marker out of a listing. It also starts to download the
whole of each file that it opens.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.bucket_store import BucketStore, Settings
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.requests import ReadAt, reason_of
from reservoir_spark.filesystems.web import is_silent, with_many_connections
from reservoir_spark.runtime.failures import NeedsSparkError
from reservoir_spark.runtime.workers import in_threads, lacking

TOKEN = "native.access.token"  # from a catalog; Hadoop's connector has no such setting
_LIBRARY = "google.cloud.storage"
_ANONYMOUS = "UNAUTHENTICATED"
_ONLY_IN_JAVA = ("keyfile", "impersonation.service.account", "encryption.key", "proxy.address")
_ONCE: dict[str, Any] = {"retry": None, "timeout": (10, 30)}


def gs_settings(prefix: str) -> dict[str, str]:
    """The variable of Google's emulators, as the settings of Hadoop's connector."""
    if not (host := os.environ.get("STORAGE_EMULATOR_HOST")):
        return {}
    return {"storage.root.url": host if "://" in host else f"http://{host}", "auth.type": _ANONYMOUS}


@dataclass(frozen=True)
class Google(BucketStore):
    """The `Store` of one bucket. `url` is that of an endpoint other than Google's."""

    store: str
    url: str = ""
    is_anonymous: bool = False
    token: str = field(default="", repr=False)
    retries, modules = 10, (_LIBRARY,)
    service, address_advice = "Google Cloud Storage", "Check the network, and any STORAGE_EMULATOR_HOST"

    @classmethod
    def of(cls, store: str, settings: Settings) -> Google:
        """Build a client from the Hadoop settings."""
        conf = settings("fs.gs.")
        kind, is_special = conf.get("auth.type", "").upper(), any(name.endswith(_ONLY_IN_JAVA) for name in conf)
        if is_special or kind not in ("", "APPLICATION_DEFAULT", "COMPUTE_ENGINE", _ANONYMOUS):
            raise NeedsSparkError("Spark reaches Google Cloud Storage with credentials or a proxy of its own")
        return cls(store, conf.get("storage.root.url", "").rstrip("/"), kind == _ANONYMOUS, conf.get(TOKEN, ""))

    def connect(self, path: str) -> tuple[int, ReadAt]:
        found = self._described(path)

        def read(offset: int, length: int) -> bytes:
            with self._asking() as bucket:
                blob, last = bucket.blob(found.name, generation=found.generation), offset + length - 1
                return bytes(blob.download_as_bytes(start=offset, end=last, raw_download=True, checksum=None, **_ONCE))

        return found.size, read

    def version_tag(self, path: str) -> str:
        return str(self._described(path).generation)

    def stat(self, path: str) -> Entry | None:
        with self._asking() as bucket:
            if blob := bucket.get_blob(self.key_of(path), **_ONCE):
                return self._entry(blob)
            first = next(iter(bucket.list_blobs(1, prefix=self.prefix_of(path), **_ONCE)), None)
        return Entry(path, True, 0, 0) if first else None

    def listed(self, folder: str, *, deep: bool) -> list[Entry]:
        with self._asking() as bucket:
            blobs = bucket.list_blobs(prefix=self.prefix_of(folder), delimiter=None if deep else "/", **_ONCE)
            files = [self._entry(blob) for blob in blobs if not blob.name.endswith("/")]
        return files + [Entry(f"{self.store}/{prefix[:-1]}", True, 0, 0) for prefix in blobs.prefixes]

    def put(self, path: str, chunks: Sequence[bytes | memoryview]) -> None:
        with self._asking() as bucket:
            bucket.blob(self.key_of(path)).upload_from_string(b"".join(chunks), "application/octet-stream", **_ONCE)

    def copy(self, source: str, target: str) -> None:
        with self._asking() as bucket:
            bucket.copy_blob(bucket.blob(self.key_of(source)), bucket, self.key_of(target), **_ONCE)

    def remove(self, path: str, *, folder: bool) -> None:
        with self._asking() as bucket:
            below = bucket.list_blobs(prefix=self.prefix_of(path), **_ONCE) if folder else ()
            names = [blob.name for blob in below] if folder else [self.key_of(path)]
            in_threads(lambda name: bucket.delete_blobs([name], lambda gone: None, **_ONCE), names)

    def without_credentials(self) -> Google:
        return replace(self, token="")

    def as_options(self) -> dict[str, str]:
        options = {"google_skip_signature": "true"} if self.is_anonymous else {}
        return options | ({"google_base_url": self.url, "allow_http": "true"} if self.url else {})

    def is_final(self, error: Exception) -> bool:
        return not isinstance(error, ConnectionError)

    def is_silence(self, error: Exception) -> bool:
        return isinstance(error, ConnectionError) and is_silent(error)

    def refusal(self, error: Exception) -> tuple[bool, str]:
        fix = "Check GOOGLE_APPLICATION_CREDENTIALS, or run: gcloud auth application-default login"
        return isinstance(error, PermissionError), f"{reason_of(error)}. {fix}"

    def _described(self, path: str) -> Any:
        with self._asking() as bucket:
            (blob := bucket.blob(self.key_of(path))).reload(**_ONCE)
        return blob

    def _entry(self, blob: Any) -> Entry:
        return Entry(f"{self.store}/{blob.name}", False, blob.size, round(blob.updated.timestamp() * 1000) * 10**6)

    @contextmanager
    def _asking(self) -> Iterator[Any]:
        """The library's bucket, whose errors become Python's own."""
        if lacking([_LIBRARY]):
            raise UsageError("gs:// paths need the extra 'gcs'. Install it with pip, or google-cloud-storage itself")
        from google.api_core.exceptions import GoogleAPICallError
        from google.auth.exceptions import GoogleAuthError, TransportError
        from requests import RequestException
        from urllib3.exceptions import HTTPError

        try:
            yield _client(self, os.getpid()).bucket(self.bucket)
        except GoogleAPICallError as error:
            status = int(error.code or 0)
            kinds = {403: PermissionError, 404: FileNotFoundError, 408: ConnectionError, 429: ConnectionError}
            cause = f"status {status}: {str(error.message).rpartition(': ')[2]}"
            raise kinds.get(status, ConnectionError if status >= 500 else OSError)(cause) from None
        except (RequestException, HTTPError, TransportError) as error:
            raise ConnectionError(error) from None
        except GoogleAuthError as error:
            raise OSError(str(error).partition(". ")[0]) from None


@lru_cache(maxsize=8)
def _client(store: Google, process: int) -> Any:
    """One client for each process, since a forked one must not use its parent's connections."""
    from google.auth.credentials import AnonymousCredentials
    from google.cloud import storage
    from google.oauth2.credentials import Credentials

    credentials = Credentials(store.token) if store.token else AnonymousCredentials() if store.is_anonymous else None
    client = storage.Client(None, credentials, client_options={"api_endpoint": store.url} if store.url else None)
    with_many_connections(client._http)
    return client
