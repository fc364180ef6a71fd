"""One writer at a time on a folder, on any store that lists what was just written (disk, HDFS, S3).

A run writes a file of its own and then lists the folder. Of two that do so at once, at least one sees the
other and steps back. A holder rewrites its file as a heartbeat, so the lock of a killed run expires.
"""

from __future__ import annotations

import hashlib
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from reservoir_spark.catalog.published import LOCK
from reservoir_spark.errors import OutputError
from reservoir_spark.filesystems.file_system import Entry, FileSystem
from reservoir_spark.filesystems.paths import child

HEARTBEAT_SECONDS = 5.0
LEASE_SECONDS = 45.0
PATIENCE_SECONDS = 600.0


class Lock:
    """A context manager. It waits for a live holder, and takes over from a dead one."""

    def __init__(self, system: FileSystem, folder: str, run: str | None = None) -> None:
        self._system, self._folder = system, folder
        self.run = run or secrets.token_hex(8)
        self._path = child(folder, f"{LOCK}{_machine()}-{_process()}-{self.run}")
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Lock:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self._acquire():
            if time.monotonic() > deadline:
                raise OutputError(f"another run is still writing to {self._folder}. Run again when it has ended")
            time.sleep(0.2 + secrets.randbelow(800) / 1000)
        self._heart.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._heart.join()
        with suppress(Exception):  # a lock that stays behind expires
            self._system.delete(self._path)

    def check(self) -> None:
        """Fail if this run stalled for so long that another took the lock."""
        if self._system.stat(self._path) is None:
            raise OutputError(f"this run stalled and another took over {self._folder}. Run again")

    def _acquire(self) -> bool:
        with suppress(FileNotFoundError):  # a run that failed has just removed the empty folder
            self._system.write(self._path, b"held")
        locks = {entry.path: entry for entry in self._system.entries(self._folder) if entry.name.startswith(LOCK)}
        mine = locks.pop(self._path, None)
        if mine is None or not all(_is_dead(other, mine.modified) for other in locks.values()):
            self._system.delete(self._path)
            return False
        for path in locks:
            self._system.delete(path)
        return True

    def _beat(self) -> None:
        while not self._stop.wait(HEARTBEAT_SECONDS):
            with suppress(Exception):  # the next beat may get through
                if self._system.stat(self._path) is None:
                    return
                self._system.write(self._path, b"held")


def _is_dead(lock: Entry, now: int) -> bool:
    """Whether a lock's holder has ended. Both times are the store's, so the machines' clocks do not matter."""
    machine, _, rest = lock.name.removeprefix(LOCK).partition("-")
    process = rest.partition("-")[0]
    if machine == _machine() and process.isdigit() and os.name == "posix":
        try:
            os.kill(int(process), 0)  # signal 0 only asks whether the process exists
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return now - lock.modified > LEASE_SECONDS * 1e9


def _process() -> int:
    return os.getpid()


def _machine() -> str:
    """A name for the space in which a process id means one process. Containers may share a host name."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return hashlib.blake2b(" ".join(parts).encode(), digest_size=6).hexdigest()
