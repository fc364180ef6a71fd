"""An object store that is reached through a file system of PyArrow's."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from reservoir_spark.filesystems.bucket_store import BucketStore
from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.requests import ReadAt

if TYPE_CHECKING:
    from pyarrow import fs


class ArrowStore(BucketStore):
    """The requests that S3 and Azure share."""

    modules: ClassVar[tuple[str, ...]] = ("pyarrow",)

    @property
    @abstractmethod
    def client(self) -> fs.FileSystem:
        """PyArrow's file system."""

    def connect(self, path: str) -> tuple[int, ReadAt]:
        file = self.client.open_input_file(self._for_arrow(path))
        return file.size(), lambda offset, length: bytes(file.read_at(length, offset))

    def version_tag(self, path: str) -> str:
        with self.client.open_input_file(self._for_arrow(path)) as file:
            return str(file.metadata().get("ETag", b"").decode())

    def stat(self, path: str) -> Entry | None:
        found = self.client.get_file_info(self._for_arrow(path))
        return None if found.type.name == "NotFound" else self._entry(found)

    def listed(self, folder: str, *, deep: bool) -> list[Entry]:
        from pyarrow import fs

        selector = fs.FileSelector(self._for_arrow(folder), allow_not_found=True, recursive=deep)
        return list(map(self._entry, self.client.get_file_info(selector)))

    def copy(self, source: str, target: str) -> None:
        self.client.copy_file(self._for_arrow(source), self._for_arrow(target))

    def remove(self, path: str, *, folder: bool) -> None:
        (self.client.delete_dir if folder else self.client.delete_file)(self._for_arrow(path))

    def _for_arrow(self, path: str) -> str:
        return f"{self.bucket}/{self.key_of(path)}".rstrip("/")

    def _entry(self, found: fs.FileInfo) -> Entry:
        path = self.store + found.path.removeprefix(self.bucket)
        return Entry(path, not found.is_file, found.size or 0, found.mtime_ns or 0)
