"""Files on web servers, read by ranges.

A URL's user and query often hold a key. So a resolved path is the URL without them, and only `Web` knows the rest.
"""

from __future__ import annotations

import hashlib
import logging
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import IO, TYPE_CHECKING, cast
from urllib.parse import unquote, urlsplit

from reservoir_spark.errors import InputError, SamplingError, UsageError
from reservoir_spark.filesystems.file_system import Entry, ReadOnly
from reservoir_spark.filesystems.paths import parent, store_of
from reservoir_spark.filesystems.requests import CHUNK_BYTES, Contact, ReadAt, RemoteFile, Store
from reservoir_spark.runtime.failures import AccessDeniedError, NeedsSparkError
from reservoir_spark.runtime.workers import in_threads

if TYPE_CHECKING:
    import requests
    from requests import Response

_SECONDS = (10, 30)  # to connect, and between two packets
_KNOWN_BY_CONTENT = ("", "identity", "gzip", "x-gzip", "zstd")  # the readers unpack these encodings themselves
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<")
_QUERY = re.compile(r"\?[^\s\"']+")


@dataclass(frozen=True)
class Web(Store):
    """The `Store` of one web server. By resolved path, it has the `urls` as typed, and local `copies` of files."""

    urls: dict[str, str] = field(default_factory=dict, repr=False)
    copies: dict[str, str] = field(default_factory=dict)
    retries = 8
    modules = ("requests",)
    fix = "Check the URL, and that any signature in it is still valid"  # if access is denied

    def connect(self, path: str) -> tuple[int, ReadAt]:
        if (copy := self.copies.get(path)) and os.path.exists(copy):  # on a cluster, only the driver has it
            return os.path.getsize(copy), partial(_read_copy, copy)
        with self.first_byte(path) as first:
            if (size := size_in(first)) is None or _encodings_to_undo(first):
                raise InputError(f"{path} is not served by ranges. Download it, and sample the copy")
            first.raw.read()  # which frees the connection for the next request

        def read(offset: int, length: int) -> bytes:
            """Ask where any redirects have led, with only those credentials that have come along."""
            wanted = f"bytes={offset}-{offset + length - 1}"
            with _get(path, first.url, {**first.request.headers, "Range": wanted}, self.fix) as answer:
                if size_in(answer) != size or version_in(answer) != version_in(first):
                    raise InputError(f"{path} changed while it was being sampled. Run again once it is complete")
                if not answer.headers["Content-Range"].startswith(f"bytes {offset}-"):
                    raise InputError(f"the server gave other bytes of {path} than were asked for. Download it first")
                return bytes(answer.raw.read())

        return size, read

    def version_tag(self, path: str) -> str:
        with self.first_byte(path) as answer:
            return version_in(answer)

    def without_credentials(self) -> Web:
        return replace(self, urls={})

    def as_options(self) -> dict[str, str]:
        raise NeedsSparkError("a table's log cannot be listed on the web")

    def is_final(self, error: Exception) -> bool:
        return isinstance(error, SamplingError | FileNotFoundError)

    def first_byte(self, path: str) -> AbstractContextManager[Response]:
        """The answer to a request for a file's first byte. A signed URL would refuse HEAD."""
        return self.get(path, {"Range": "bytes=0-0"})

    def get(self, path: str, headers: Mapping[str, str]) -> AbstractContextManager[Response]:
        """The answer to a request for a file, with these headers and its credentials."""
        url, credentials = self._request_for(path)
        return _get(path, url, {"Accept-Encoding": "identity", **headers, **credentials}, self.fix)

    def _request_for(self, path: str) -> tuple[str, Mapping[str, str]]:
        from urllib3 import make_headers

        typed = urlsplit(self.urls.get(path, path))
        login = f"{unquote(typed.username or '')}:{unquote(typed.password or '')}" if "@" in typed.netloc else None
        return f"{path}?{typed.query}" if typed.query else path, make_headers(basic_auth=login)


class WebServer(ReadOnly):
    """A web server. It has no listing, so only the files that have been named are there."""

    store: Web

    def __init__(self, store: str) -> None:
        self.store, self._copied = Web(), dict[str, Entry]()
        self._contact = contact_with(store, self.store)

    def resolve(self, typed: str) -> str:
        path = public_url(typed)
        if urlsplit(self.store.urls.setdefault(path, typed)).query != urlsplit(typed).query:
            raise UsageError(
                f"{path} is named with two queries, or with one and without. A query is never recorded, "
                "so the two files could not be told apart. Download them first"
            )
        return path

    def stat(self, path: str) -> Entry | None:
        if path in self.store.urls and path not in self._copied:
            with suppress(FileNotFoundError):
                return self._contact.ask(f"describe {path}", partial(self._described, path))
        return self._copied.get(path)

    def entries(self, folder: str) -> list[Entry]:
        named = sorted(path for path in self.store.urls if parent(path) == folder)
        return [entry for entry in in_threads(self.stat, named) if entry]

    def is_folder(self, path: str) -> bool:
        return False

    def open(self, path: str) -> IO[bytes]:
        size, read = self._contact.ask(f"deliver {path}", partial(self.store.connect, path))
        return cast(IO[bytes], RemoteFile(self.store, path, size, self.store.retries, read))

    def _described(self, path: str) -> Entry:
        with self.store.first_byte(path) as answer:
            size, tag = size_in(answer), version_in(answer)
            if size is None:
                reason = "does not give ranges"
            elif _encodings_to_undo(answer):
                reason = "compresses it"
            elif size and _may_be_login_page(path, answer):
                reason = "calls it a web page"
            elif size and not tag:
                reason = "gives no date or tag by which to know that it has changed"
            else:
                return Entry(path, False, size, _modified(answer, tag), tag=tag)
            if answer.status_code == 200:
                return self._downloaded(path, answer, reason)
        with self.store.get(path, {}) as answer:
            return self._downloaded(path, answer, reason)

    def _downloaded(self, path: str, answer: Response, reason: str) -> Entry:
        """Keep a copy of the body of an answer. Its digest is the file's version tag."""
        encodings = _encodings_to_undo(answer)
        if unknown := encodings.difference(answer.raw.CONTENT_DECODERS):
            raise InputError(f"{path} comes with Content-Encoding: {min(unknown)}. Download and unpack it first")
        folder, digest = tempfile.mkdtemp(prefix="reservoir-spark-"), hashlib.blake2b(digest_size=16)
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        with open(os.path.join(folder, "copy"), "wb") as copy:
            for chunk in answer.raw.stream(CHUNK_BYTES, decode_content=bool(encodings)):
                copy.write(chunk)
                digest.update(chunk)
            size, tag = copy.tell(), digest.hexdigest()
        if _may_be_login_page(path, answer) and _MARKUP.match(_read_copy(copy.name, 0, 1024)):
            raise InputError(
                f"{path} is not data but a web page, perhaps one for logging in. "
                "Give the direct link to the file, with its credentials in the URL or in .netrc"
            )
        self.store.copies[path], note = copy.name, f"{path} was downloaded whole, since its server {reason}"
        self._copied[path] = Entry(path, False, size, _modified(answer, version_in(answer) or tag), note=note, tag=tag)
        return self._copied[path]


def public_url(typed: str) -> str:
    """A URL without its user, password, query and fragment."""
    with suppress(ValueError):  # its message would quote the password
        url = urlsplit(typed)
        url.port  # noqa: B018  (a slash in a password makes the start of that an invalid port)
        return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path or '/'}"
    raise UsageError("a URL has no valid host and port. In a password, write / as %2F and # as %23")


def contact_with(server: str, store: Web) -> Contact:
    """The driver's requests to a web server."""
    silent = f"{server} does not answer. Check the address and the network"
    return Contact(store, silent, is_silent)


def is_silent(error: Exception) -> bool:
    """Whether the message of an HTTP library's error says that no connection was made."""
    return bool(re.search(r"(NewConnection|NameResolution|Proxy|Connect)Error|ConnectTimeout", str(error)))


def with_many_connections(session: requests.Session) -> requests.Session:
    """Let a session of requests keep a connection for each thread that reads."""
    from requests.adapters import HTTPAdapter

    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(pool_maxsize=128))
    return session


def size_in(answer: requests.Response) -> int | None:
    """The size of the whole file, if the answer is to a range. An empty file has no first byte."""
    found = re.fullmatch(r"bytes (?:\*|\d+-\d+)/(\d+)", answer.headers.get("Content-Range", ""))
    return int(found[1]) if found else 0 if answer.status_code == 416 else None


def version_in(answer: requests.Response) -> str:
    """A text that changes when the file does, if the server gives one."""
    return str(answer.headers.get("ETag") or answer.headers.get("Last-Modified", ""))


def time_for(tag: str) -> int:
    """A stand-in for the time of a file that has only a version tag. It changes when the tag does."""
    return (int.from_bytes(hashlib.blake2b(tag.encode(), digest_size=4).digest(), "big") >> 1) * 10**9


def refusal_of(path: str, status: int, fix: str) -> Exception:
    """The error for an answer's status. `fix` is for one that denies access."""
    if status in (404, 410):
        return FileNotFoundError("it does not exist")
    if status in (408, 429) or status >= 500:
        return ConnectionError(f"it answered with status {status}")
    kind = AccessDeniedError if status in (401, 403) else InputError
    return kind(f"the server refused {path} with status {status}. {fix}")


def _modified(answer: Response, tag: str) -> int:
    from email.utils import parsedate_to_datetime  # it is slow to import

    with suppress(KeyError, ValueError):
        return int(parsedate_to_datetime(answer.headers["Last-Modified"]).timestamp()) * 10**9
    return time_for(tag)


def _encodings_to_undo(answer: Response) -> set[str]:
    """The content encodings of an answer that no reader would recognise by the first bytes."""
    named = answer.headers.get("Content-Encoding", "").lower().split(",")
    return set(map(str.strip, named)).difference(_KNOWN_BY_CONTENT)


def _may_be_login_page(path: str, answer: Response) -> bool:
    """Whether the server calls an answer HTML, though its URL does not. Some scripts say that of any text."""
    return "html" in answer.headers.get("Content-Type", "").lower() and not path.lower().endswith((".html", ".htm"))


def _read_copy(copy: str, offset: int, length: int) -> bytes:
    with open(copy, "rb") as file:
        file.seek(offset)
        return file.read(length)


@contextmanager
def _get(path: str, url: str, headers: Mapping[str, str], fix: str) -> Iterator[requests.Response]:
    """An answer whose body is still to be read. On a redirect to another host, requests drops the credentials."""
    import requests
    from urllib3.exceptions import HTTPError

    try:
        with _session(os.getpid()).get(url, headers=headers, stream=True, timeout=_SECONDS) as answer:
            if answer.status_code >= 400 and answer.status_code != 416:
                raise refusal_of(path, answer.status_code, fix)
            yield answer
    except (requests.RequestException, HTTPError) as error:
        cause = _QUERY.sub("", str(error)).rpartition("Caused by ")[2]
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            raise InputError(f"the certificate of {store_of(path)} is not trusted. Check REQUESTS_CA_BUNDLE") from None
        if isinstance(error, requests.TooManyRedirects | ValueError):
            raise InputError(f"cannot read {path}: {cause}. Check the URL") from None
        raise ConnectionError(cause) from None


@cache
def _session(process: int) -> requests.Session:
    """One pool of connections for each process, since a forked one must not use its parent's."""
    import requests

    logging.getLogger("urllib3.connectionpool").addFilter(_without_query)
    return with_many_connections(requests.Session())


def _without_query(record: logging.LogRecord) -> bool:
    record.msg, record.args = _QUERY.sub("?***", record.getMessage()), ()
    return True
