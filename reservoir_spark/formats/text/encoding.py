"""A file's encoding: its byte-order mark's, else the option's, else UTF-8. A code page cannot be guessed."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.dialect import encoding_name

_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]
NAME_THE_ENCODING = "Name its encoding, as with --option encoding=windows-1252"


def find_encoding(head: bytes, given: str | None) -> tuple[str, int]:
    """The encoding, and the length of the byte-order mark."""
    marked = ((name, len(mark)) for mark, name in _BOMS if head.startswith(mark))
    return next(marked, (f"{given}-le" if given in ("utf-16", "utf-32") else given or "utf-8", 0))


def validated(chunks: Iterable[bytes], encoding: str, path: str) -> Iterator[bytes]:
    """The chunks of a whole file, failing with the number of the first line that is not valid in an encoding."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for chunk in chain(filter(None, chunks), [b""]):
        try:
            line += decoder.decode(chunk, final=not chunk).count("\n")
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise InputError(
                f"{path} is not valid {encoding_name(encoding)} in line {line:,} "
                f"(byte 0x{error.object[error.start]:02X}). {NAME_THE_ENCODING}"
            ) from None
        yield chunk
