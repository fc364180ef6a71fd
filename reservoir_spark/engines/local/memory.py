"""How large a sample this process may hold."""

import os
import threading
from contextlib import suppress
from pathlib import Path

from reservoir_spark.runtime.failures import NotNativeError

MOST_BYTES = 1 << 30  # past this Spark's start no longer counts, and Arrow's offsets have 31 bits
_COPIES = 8  # rows are ordered and encoded, and other programs need room too
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Allowance:
    """The bytes that are left for rows. Threads may share it."""

    def __init__(self) -> None:
        self._limit = self._left = min(MOST_BYTES, _memory() // _COPIES)
        self._lock = threading.Lock()

    def expect(self, size: int) -> None:
        """Give up unless so many more would fit."""
        if size > self._left:
            raise NotNativeError(f"the sample is too large for this process, at over {self._limit >> 20:,} MiB")

    def spend(self, size: int) -> None:
        """Count so many as held."""
        with self._lock:
            self._left -= size
        self.expect(0)


def _memory() -> int:
    sizes = [MOST_BYTES * _COPIES]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)
