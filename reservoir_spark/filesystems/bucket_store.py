"""What an object store must offer beyond reading, so that a `Bucket` can list it and publish on it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar

from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.requests import Store

Settings = Callable[[str], Mapping[str, str]]  # from a prefix such as `fs.s3a.` to Hadoop's settings under it


class BucketStore(Store):
    """The `Store` of one bucket or container. Its methods take resolved paths, and leave repeating to `retried`."""

    service: ClassVar[str]  # its name in messages
    address_advice: ClassVar[str]  # what to check if it does not answer
    store: str

    @abstractmethod
    def stat(self, path: str) -> Entry | None:
        """The object at a path, or else the folder that some objects lie below."""

    @abstractmethod
    def listed(self, folder: str, *, deep: bool) -> list[Entry]:
        """What is in a folder, or all that is below it."""

    @abstractmethod
    def copy(self, source: str, target: str) -> None:
        """Copy an object within the store."""

    @abstractmethod
    def remove(self, path: str, *, folder: bool) -> None:
        """Remove an object, or all below a folder. FileNotFoundError may say that it has gone already."""

    @abstractmethod
    def is_silence(self, error: Exception) -> bool:
        """Whether an error says that nothing answered."""

    @abstractmethod
    def refusal(self, error: Exception) -> tuple[bool, str]:
        """Whether a final error denies access, and its cause with the fix."""

    @property
    def bucket(self) -> str:
        """The name of the bucket or container."""
        return self.store.partition("://")[2].partition("@")[0]

    def key_of(self, path: str) -> str:
        """The name of a path's object in the bucket."""
        return path.removeprefix(self.store).removeprefix("/").rstrip("/")

    def prefix_of(self, folder: str) -> str:
        """What the names of the objects below a folder start with."""
        return f"{key}/" if (key := self.key_of(folder)) else ""


def is_on(settings: Mapping[str, str], name: str, *, default: bool = False) -> bool:
    """A switch among Hadoop's settings, which may be in any letter case."""
    return {"true": True, "false": False}.get(settings.get(name, "").strip().lower(), default)
