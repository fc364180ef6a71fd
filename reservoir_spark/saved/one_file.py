"""A sample as one plain file on the local disk. It has no manifest, and it appears whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from reservoir_spark.errors import OutputError, UsageError
from reservoir_spark.filesystems.codecs import codec_named
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.filesystems.paths import child, is_local, name_of, real
from reservoir_spark.formats.extensions import extension_of, format_named
from reservoir_spark.formats.settings import COMPRESSIONS, TEXT_FORMATS, WriteSettings
from reservoir_spark.runtime.failures import emptied_input
from reservoir_spark.saved.place import Place

_ONLY_READ = ("psv", "arrows")  # we write no pipes as delimiters, and no Arrow streams


class OneFile(Place):
    """The file that a run writes."""

    def is_meant(self, typed: PathLike, writing: WriteSettings) -> bool:
        """Whether a path, as it was typed, asks for one file and not for a folder."""
        is_named_so = format_named(os.fspath(typed)) is not None and is_local(self.path)  # a last slash hides the name
        return is_named_so and writing.shards is None and (os.path.isfile(self.path) or not os.path.exists(self.path))

    def check_name(self, writing: WriteSettings) -> None:
        """Fail if the file would not be what its name says."""
        name, format, codec = name_of(self.path), format_named(self.path), codec_named(self.path)
        is_text, or_folder = format in TEXT_FORMATS, "or end it with / to get a folder"
        if extension_of(name) in _ONLY_READ or (codec and not (is_text and codec in COMPRESSIONS)):
            raise UsageError(f"cannot write a file like {name}. Name it as s.csv, s.jsonl.gz or s.parquet, {or_folder}")
        if writing.format != format and not (format == "text" and writing.format in (None, *TEXT_FORMATS)):
            raise UsageError(f"{name} would hold {writing.format}. Leave out the format, change the name, {or_folder}")
        if is_text and (writing.compression or "none") != (codec or "none"):
            raise UsageError(f"the name {name} does not fit --compression. Use only .gz or .zst for that, {or_folder}")

    def admits(self, mode: str) -> bool:
        """Whether to write here. Raises if `mode` forbids it."""
        return self.mode_allows(mode, exists=os.path.lexists(self.path))

    @contextmanager
    def staging(self) -> Iterator[str]:
        """The path of a folder for the parts, which is hidden beside the file for the length of a block."""
        try:
            os.makedirs(beside := os.path.dirname(real(self.path)), exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".staging-", dir=beside) as folder:
                yield child(real(folder), "parts")
        except OSError as error:
            raise OutputError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def commit(self, parts: Sequence[str], *, is_of_nothing: bool) -> None:
        """Join the staged parts end to end, and give them the file's name in one step.

        The sample of an input with no rows, which `is_of_nothing`, does not replace a larger file.
        """
        with open(parts[0], "ab") as whole:
            for path in parts[1:]:
                with open(path, "rb") as part:
                    shutil.copyfileobj(part, whole)
                os.remove(path)
            whole.flush()
            os.fsync(whole.fileno())
        if os.path.exists(self.path):
            if is_of_nothing and os.path.getsize(self.path) > os.path.getsize(parts[0]):
                raise emptied_input(self.path)
            shutil.copymode(self.path, parts[0])
        os.replace(parts[0], real(self.path))
