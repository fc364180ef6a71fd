"""Cutting bytes into records. This is the reference that the faster `blocks` must agree with."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from reservoir_spark.core.draws import Ints
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text import grammar, repeated_header
from reservoir_spark.formats.text.dialect import MAX_RECORD_BYTES, Dialect

_LINE = re.compile(rb"[^\r\n]*")


class Cut(NamedTuple):
    """Where a buffer's whole records start and end (lists or arrays), and how many bytes they use up.

    `spanning` is the number of the first record with a line break inside it, or -1. `dropped` are the starts of the
    empty rows and the repeated headers, which are left out. If the cutter found every quote where RFC 4180 puts it,
    `quoted` is a bitmap of the bytes that they enclose.
    """

    starts: Any
    ends: Any
    used: int
    spanning: int = -1
    dropped: Sequence[int] = ()
    quoted: Any = None


class Records(NamedTuple):
    """A buffer, its offset in the stream and its records."""

    data: bytes
    offset: int
    cut: Cut

    def texts(self, chosen: Ints | None, dialect: Dialect) -> list[str]:
        """The records that an index array selects, or all of them for None."""
        starts, ends = self.cut[:2]
        if chosen is not None:
            starts, ends = starts[chosen].tolist(), ends[chosen].tolist()
        encoding = dialect.scan_encoding
        return [self.data[start:end].decode(encoding) for start, end in zip(starts, ends, strict=True)]


class BadQuoteError(Exception):
    """A quoted field that is wrong at this offset of the buffer, in the way that `what` says."""

    def __init__(self, at: int, what: str) -> None:
        self.at, self.what = at, what


Cutter = Callable[[bytes, Dialect, bool], Cut]


def cut_records(data: bytes, dialect: Dialect, final: bool) -> Cut:
    """Cut a buffer that starts at a record. Unless it is the `final` one, its end may be incomplete."""
    whole, quoted = _patterns(dialect)
    padding = None if dialect.padding is None else dialect.padding.encode()
    starts, ends, at, spanning = list[int](), [], 0, -1
    header_lengths, dropped = {length for length, _ in repeated_header.measures(dialect)}, []
    while at < len(data):
        is_comment = data[at : at + 1] == dialect.comment.encode()
        found = (_LINE if is_comment else whole).match(data, at)
        assert found  # the patterns match the empty string
        end = found.end()
        if end < len(data) and data[end] not in b"\r\n":
            # The match stops at a field whose quote never closes, or after a closing quote.
            opening = end if end == at and data[end] == ord(dialect.quote) else end + 1
            if (end == opening or data[end] == ord(dialect.delimiter)) and not quoted.match(data, opening):
                if final:
                    raise BadQuoteError(opening, "a quote that never closes")
                break
            raise BadQuoteError(end, "text after a closing quote")
        if not final and (end == len(data) or (end == len(data) - 1 and data[end] == 13)):  # an LF may follow a CR
            break
        is_row = not is_comment and (padding is None or bool(data[at:end].strip(padding)))
        is_empty_row = dialect.drops_empty_rows and not (is_row or is_comment) and bool(data[at:end].strip(b" "))
        if is_empty_row or (is_row and end - at in header_lengths and repeated_header.is_header(data[at:end], dialect)):
            dropped.append(at)
            is_row = False
        if is_row:
            if spanning < 0 and dialect.quote and _LINE.fullmatch(data, at, end) is None:
                spanning = len(starts)
            starts.append(at)
            ends.append(end)
        at = end + (2 if data[end : end + 2] == b"\r\n" else 1)
    return Cut(starts, ends, min(at, len(data)), spanning, dropped)


def batches(chunks: Iterable[bytes], dialect: Dialect, path: str, cutter: Cutter = cut_records) -> Iterator[Records]:
    """The records of a stream that starts at one, checked for quoting and size. A bad byte is a UnicodeDecodeError."""
    source = iter(chunks)
    rest, offset, final = b"", 0, False
    while not final:
        pieces, size = [rest] if rest else [], len(rest)
        # Doubling keeps a long record from being scanned over and over.
        while size <= min(2 * len(rest), MAX_RECORD_BYTES + 2) and not final:
            chunk = next(source, None)
            final = chunk is None
            pieces.append(chunk or b"")
            size += len(chunk or b"")
        data = b"".join(pieces)
        try:
            cut = cutter(data, dialect, final)
        except BadQuoteError as error:
            raise _bad_quote(error, data, dialect, path) from None
        except repeated_header.DoubtError as error:
            raise InputError(f"{path} {error}") from None
        rest = data[cut.used :]
        if len(rest) > MAX_RECORD_BYTES + 1 or (len(cut.ends) and cut.ends[0] - cut.starts[0] > MAX_RECORD_BYTES):
            cause = " (or a quote that never closes)" if dialect.quote else ""
            raise InputError(f"{path} has a record over the {MAX_RECORD_BYTES >> 20} MiB limit{cause}. Repair the file")
        if not data.isascii():
            data[: cut.used].decode(dialect.scan_encoding)
        yield Records(data, offset, cut)
        offset += cut.used


def _bad_quote(error: BadQuoteError, data: bytes, dialect: Dialect, path: str) -> InputError:
    near = data[max(0, error.at - 25) : error.at + 25].decode(dialect.scan_encoding, "backslashreplace")
    other = "'\\' if backslashes escape its quotes" if dialect.escape != "\\" else "'\"' if its quotes are doubled"
    return InputError(
        f"{path} has {error.what}, near {near!r}. It may be cut short. "
        f"Give --option escape={other}, or --option quote= if it has no quoting"
    )


@lru_cache(maxsize=256)
def _patterns(dialect: Dialect) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    if not dialect.quote:
        return _LINE, re.compile(b"")
    return re.compile(f"(?:{grammar.record(dialect)})?".encode()), re.compile(grammar.quoted_field(dialect).encode())
