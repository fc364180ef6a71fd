"""Listing and writing one S3 bucket with no JVM. Paths and folder markers are those of S3A."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any, TypeVar, cast

from pyarrow import fs

from reservoir_spark.errors import ClusterError
from reservoir_spark.filesystems.aws import s3a_settings
from reservoir_spark.filesystems.file_system import Entry, FileSystem
from reservoir_spark.filesystems.paths import parent
from reservoir_spark.filesystems.requests import RemoteFile, retried
from reservoir_spark.filesystems.s3 import S3, error_code
from reservoir_spark.runtime.failures import ODD_KEYS, AccessDeniedError, TransportError

T = TypeVar("T")

_FIRST_RETRIES = 3  # an endpoint that has never answered is soon given up
_ADVICE = [
    ("NO_SUCH_BUCKET", "Check the bucket's name and AWS_ENDPOINT_URL"),
    ("HTTP status 301|PermanentRedirect", "Check AWS_REGION"),
    ("ExpiredToken", "Renew AWS_SESSION_TOKEN, or log in again"),
    ("^$", "Check the path"),
    ("", "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, and that they may use this bucket"),
]


class Bucket(FileSystem):
    """An S3 bucket, reached by the usual AWS settings."""

    flat = True

    def __init__(self, store: str) -> None:
        self._s3, self._answered = S3.of(store, s3a_settings), False

    def stat(self, path: str) -> Entry | None:
        if not _key(path).partition("/")[2]:  # the right to ask for a bucket is one of its own
            return Entry(path, True, 0, 0)
        found = self._ask("look at", path, lambda client: client.get_file_info(_key(path)))
        return None if found.type == fs.FileType.NotFound else _entry(found)

    def entries(self, folder: str) -> list[Entry]:
        listed = self._listed(folder, deep=False)
        entries = [entry for entry in listed if parent(entry.path) == folder and entry.name not in (".", "..")]
        if len(entries) < len(listed):  # some keys go on with /, ./ or ../
            entries += [entry for entry in self.files_below(folder) if entry.fault and parent(entry.path) == folder]
        return sorted(entries, key=lambda entry: entry.path)

    def files_below(self, folder: str) -> list[Entry]:
        return [_addressable(entry) for entry in self._listed(folder, deep=True) if not entry.is_folder]

    def is_folder(self, path: str) -> bool:
        entry = self.stat(path)
        return entry is not None and (entry.is_folder or bool(self._listed(path, deep=False)))

    def canonical(self, path: str) -> str:
        return path

    def open(self, path: str) -> IO[bytes]:
        size, read = self._ask("read", path, lambda client: self._s3.connect(path))
        return cast(IO[bytes], RemoteFile(self._s3, path, size, self._s3.retries, read))

    def write(self, path: str, *chunks: bytes | memoryview) -> None:
        def put(client: Any) -> None:
            stream = client.open_output_stream(_key(path), compression=None)
            stream.writelines(chunks)
            stream.close()

        self._ask("write", path, put)

    def move(self, source: str, target: str) -> None:
        """Copy a file and then remove it. Each step can be repeated."""
        self._ask("write", target, lambda client: client.copy_file(_key(source), _key(target)))
        self._remove(source, folder=False)

    def delete(self, path: str) -> None:
        if entry := self.stat(path):
            self._remove(path, folder=entry.is_folder)

    def delete_if_empty(self, folder: str) -> None:
        with suppress(ClusterError):
            if _key(folder).partition("/")[2] and not self.entries(folder) and self.is_folder(folder):
                self._remove(folder, folder=True)

    def _remove(self, path: str, *, folder: bool) -> None:
        with suppress(FileNotFoundError):
            self._ask("delete", path, lambda client: (client.delete_dir if folder else client.delete_file)(_key(path)))

    def _listed(self, folder: str, *, deep: bool) -> list[Entry]:
        selector = fs.FileSelector(_key(folder), allow_not_found=True, recursive=deep)
        return list(map(_entry, self._ask("list", folder, lambda client: client.get_file_info(selector))))

    def _ask(self, verb: str, path: str, request: Callable[[Any], T]) -> T:
        def attempt() -> T:
            try:
                found = request(self._s3.client)
            except OSError as error:
                self._answered |= error_code(error) != "NETWORK_CONNECTION"
                raise
            self._answered = True
            return found

        try:
            if not self._answered:
                with suppress(TransportError):
                    return retried(self._s3, _FIRST_RETRIES, f"{verb} {path}", attempt)
            if not self._answered:
                raise TransportError("the S3 endpoint does not answer. Check AWS_ENDPOINT_URL and the network")
            return retried(self._s3, self._s3.retries, f"{verb} {path}", attempt)
        except FileNotFoundError:
            raise
        except (OSError, ValueError) as error:
            advice = next(advice for pattern, advice in _ADVICE if re.search(pattern, error_code(error)))
            cause = str(error).rpartition("AWS Error ")[2].partition("\n")[0].rstrip(".: ")
            kind = AccessDeniedError if error_code(error) == "ACCESS_DENIED" else ClusterError
            raise kind(f"S3 refused to {verb} {path}: {cause}. {advice}") from None


def _key(path: str) -> str:
    return path.removeprefix("s3a://").rstrip("/")


def _entry(found: Any) -> Entry:
    is_folder = found.type == fs.FileType.Directory
    return Entry(f"s3a://{found.path}", is_folder, found.size or 0, found.mtime_ns or 0)


def _addressable(file: Entry) -> Entry:
    """The file as it is, unless no client can ask for its key. Then it is a fault in the last folder that one can."""
    odd = re.search(r"/\.{0,2}/", _key(file.path))
    if odd is None:
        return file
    folder = _key(file.path)[: odd.start()]
    return replace(file, path=f"s3a://{folder}/{file.name}", fault=f"{file.path} cannot be read. {ODD_KEYS}")
