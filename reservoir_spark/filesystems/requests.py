"""Reading a file in few requests, and again when the store falters."""

from __future__ import annotations

import io
import random
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, ClassVar, TypeVar

from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.runtime.failures import TransportError, redact, unreadable_value

CHUNK_BYTES = 1 << 20  # what is worked on at a time: it fits the processor's cache
REQUEST_BYTES = 8 << 20
_PAUSES = (0.1, 10.0)  # seconds: the first, and the longest
_FIRST_RETRIES = 3

T = TypeVar("T")
ReadAt = Callable[[int, int], bytes]


class Store(ABC):
    """A native client of a remote store. It goes to the executors, so it holds settings and connects on first use."""

    retries: int  # how often to repeat a request that failed
    modules: ClassVar[tuple[str, ...]]  # the libraries that it needs

    @abstractmethod
    def connect(self, path: str) -> tuple[int, ReadAt]:
        """A file's size, and a function from an offset and a length to those bytes. Many threads may call it."""

    @abstractmethod
    def version_tag(self, path: str) -> str:
        """The tag that the store gives each version of a file, or nothing if it has none."""

    @abstractmethod
    def without_credentials(self) -> Store:
        """The client for another machine, where it is to find credentials of its own."""

    @abstractmethod
    def as_options(self) -> dict[str, str]:
        """The client's settings for Rust's object_store, through which `deltalake` reads."""

    @abstractmethod
    def is_final(self, error: Exception) -> bool:
        """Whether the store has refused, so that asking again is of no use."""

    def put(self, path: str, chunks: Sequence[bytes | memoryview]) -> None:
        """Create or replace a file, with these bytes end to end."""
        raise PermissionError("this store can only be read")


class RemoteFile(io.RawIOBase):
    """A file of known size. Each read is one request, unless the one before it has the bytes."""

    def __init__(self, store: Store, path: str, size: int, retries: int, read: ReadAt | None = None) -> None:
        self._store, self._path, self._size, self._retries = store, path, size, retries
        self._read = read
        self._position, self._last = 0, (0, b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start, length = self._position, max(0, min(self._size - self._position, self._size if size < 0 else size))
        first, data = self._last
        if not first <= start <= first + len(data) - length:
            first, data = self._last = start, self.read_at(start, length)
        self._position += length
        return data[start - first : start - first + length]

    def read_at(self, offset: int, length: int) -> bytes:
        """Exactly these bytes, whatever other threads read."""

        def attempt() -> bytes:
            read = self._read = self._read or self._connect()
            if len(data := read(offset, length)) != length:
                raise ConnectionError("the answer was cut short")
            return data

        try:
            return retried(self._store, self._retries, f"deliver {self._path}", attempt) if length else b""
        except SamplingError:
            raise
        except Exception as error:
            raise unreadable_value(f"the native client cannot read {self._path}: {reason_of(error)}") from None

    def _connect(self) -> ReadAt:
        size, read = self._store.connect(self._path)
        if size < self._size:
            raise FileNotFoundError(f"it has shrunk to {size:,} bytes")
        return read


def retried(store: Store, retries: int, what: str, request: Callable[[], T]) -> T:
    """Repeat a request while the store falters. Its refusal is raised as it came."""
    attempt = 0
    while True:
        try:
            return request()
        except Exception as error:
            if store.is_final(error):
                raise
            if attempt == retries:
                raise TransportError(
                    f"the store failed {attempt + 1} times to {what}: {reason_of(error)}. "
                    "Check the network, and run again"
                ) from None
        # Tasks that were throttled together must not come back together.
        time.sleep(min(_PAUSES[0] * 2**attempt, _PAUSES[1]) * random.SystemRandom().uniform(0.5, 1))
        attempt += 1


class Contact:
    """The driver's requests to one endpoint. If that has never answered, it is soon given up as `silent`."""

    def __init__(self, store: Store, silent: str, is_silence: Callable[[Exception], bool]) -> None:
        self._store, self._silent, self._is_silence, self._has_answered = store, silent, is_silence, False

    def ask(self, what: str, request: Callable[[], T]) -> T:
        """Make a request, as `retried` does."""

        def attempt() -> T:
            try:
                found = request()
            except Exception as error:
                self._has_answered |= not self._is_silence(error)
                raise
            self._has_answered = True
            return found

        if not self._has_answered:
            with suppress(TransportError):
                return retried(self._store, _FIRST_RETRIES, what, attempt)
        if not self._has_answered:
            raise TransportError(self._silent)
        return retried(self._store, self._store.retries, what, attempt)


def reader_at(stream: IO[bytes]) -> ReadAt:
    """Reads at any offset of a file that `Access` opened, from any thread."""
    opened: object = stream
    if isinstance(opened, RemoteFile):
        return opened.read_at
    turn = threading.Lock()

    def read(offset: int, length: int) -> bytes:
        with turn:  # Windows has no pread
            before = stream.tell()
            stream.seek(offset)
            data = stream.read(length)
            stream.seek(before)
        return data

    return read


def read_chunks(stream: IO[bytes], start: int, size: int, stop: int | None = None, slack: int = 0) -> Iterator[bytes]:
    """The bytes from `start` to the file's listed `size`. Around `stop`, where the caller may end, reads are small."""
    most = CHUNK_BYTES if isinstance(stream, io.BufferedReader) else REQUEST_BYTES
    stream.seek(start)
    while start < size and (data := stream.read(min(most, size - start, abs((stop or size) - start) + slack))):
        start += len(data)
        yield from (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))


@contextmanager
def reading(path: str, *kinds: type[Exception], or_else: str = "") -> Iterator[None]:
    """Name the file in any error from opening, decompressing or decoding it. A store's own failures pass."""
    caught: tuple[type[Exception], ...] = (OSError, EOFError, *kinds)
    try:
        yield
    except caught as error:
        raise InputError(f"cannot read {path}: {reason_of(error)}. Repair the file or leave it out{or_else}") from None


def reason_of(error: Exception) -> str:
    """The first line of an error's message."""
    return redact(getattr(error, "strerror", None) or str(error)).strip().partition("\n")[0].rstrip(".: ")[:300]
