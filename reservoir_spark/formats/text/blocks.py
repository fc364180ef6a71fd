"""Cutting bytes into records with NumPy, at gigabytes a second."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from reservoir_spark.core.deal import rank_in_group
from reservoir_spark.core.draws import Ints, Mask
from reservoir_spark.formats.text import repeated_header
from reservoir_spark.formats.text.bitmaps import Bits, RankedBits, after, bits_of, odd_so_far, places
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.records import Cut, Records, cut_records

_CR, _LF = 13, 10


def cut_block(data: bytes, dialect: Dialect, final: bool) -> Cut:
    """Cut a buffer into records with NumPy. `cut_records` takes any buffer that this cannot vouch for."""
    cut = cut_by_parity(data, dialect, final) or cut_records(data, dialect, final)
    return cut._replace(starts=np.asarray(cut.starts, np.int64), ends=np.asarray(cut.ends, np.int64))


def cut_counted(data: bytes, dialect: Dialect, count: int) -> Cut:
    """Cut a buffer that is known to have so many whole records. If it has as many lines, each of them is one."""
    octets = np.frombuffer(data, np.uint8)
    feeds = bits_of(octets, "\n")
    has_lone_cr = b"\r" in data and (after(bits_of(octets, "\r")) & ~feeds).any()
    if has_lone_cr or not data.endswith(b"\n") or len(ends := places(feeds)) != count:
        return cut_block(data, dialect, True)
    return Cut(np.append(0, ends[:-1] + 1), ends - (octets[ends - 1] == _CR), len(data))


def cut_by_parity(data: bytes, dialect: Dialect, final: bool) -> Cut | None:
    """A line end after an even number of quotes ends a record, if every quote is where RFC 4180 puts it."""
    octets, inner = np.frombuffer(data, np.uint8), None
    inside: Bits | None = np.zeros(1, np.uint64)  # which stands for any number of clear words
    has_cr = b"\r" in data
    breaks = bits_of(octets, "\n") | bits_of(octets, "\r") if has_cr else bits_of(octets, "\n")
    comment = dialect.comment
    if comment and (data.startswith(comment.encode()) or (after(breaks) & bits_of(octets, comment)).any()):
        return None
    if dialect.quote and dialect.quote.encode() in data:
        inside = _inside_quotes(data, breaks | bits_of(octets, dialect.delimiter), dialect)
        if inside is None or (final and inside[-1] >> np.uint64(63)):
            return None
        if (spanned := breaks & inside).any():
            inner, breaks = places(spanned)[0], breaks ^ spanned
    ends = places(breaks)
    nexts = ends + 1
    if has_cr:
        if not final and len(ends) and ends[-1] == len(data) - 1 and data[-1] == _CR:  # an LF may follow
            ends, nexts = ends[:-1], nexts[:-1]
        paired = np.flatnonzero((octets[ends[:-1]] == _CR) & (octets[ends[1:]] == _LF) & (ends[1:] == nexts[:-1]))
        ends, nexts = np.delete(ends, paired + 1), np.delete(nexts, paired)
    used = int(nexts[-1]) if len(nexts) else 0
    if final and used < len(data):
        ends, nexts, used = np.append(ends, len(data)), np.append(nexts, len(data)), len(data)
    starts, dropped = np.append(0, nexts)[:-1], []
    blanks, headers = _blanks(octets, starts, ends, dialect), _headers(data, starts, ends, dialect)
    if len(blanks) or headers:
        if inner is not None and int(np.searchsorted(ends, inner)) in headers:
            return None  # the header has a line break, and the next such record is not known
        filled = blanks[ends[blanks] > starts[blanks]].tolist() if dialect.drops_empty_rows else []
        dropped = starts[sorted([*headers, *(at for at in filled if data[starts[at] : ends[at]].strip(b" "))])].tolist()
        starts, ends = (np.delete(places, np.append(blanks, headers).astype(int)) for places in (starts, ends))
    spanning = -1 if inner is None or inner >= used else int(np.searchsorted(ends, inner))
    return Cut(starts, ends, used, spanning, dropped, inside)


def _blanks(octets: NDArray[np.uint8], starts: Ints, ends: Ints, dialect: Dialect) -> Ints:
    """The numbers of the lines that have nothing but the dialect's padding."""
    if dialect.padding is None:
        return starts[:0]
    is_padding = _among(f"{dialect.padding}\r\n".encode())
    suspects = np.flatnonzero(is_padding.take(octets.take(starts)))
    suspects = suspects[is_padding.take(octets.take(np.maximum(starts[suspects], ends[suspects] - 1)))]
    owners = np.repeat(np.arange(len(suspects)), ends[suspects] - starts[suspects])
    is_content = ~is_padding.take(octets.take(starts[suspects][owners] + rank_in_group(owners)))
    return np.delete(suspects, owners[is_content])


def _headers(data: bytes, starts: Ints, ends: Ints, dialect: Dialect) -> list[int]:
    """The numbers of the records that repeat the header."""
    if not dialect.header_forms:
        return []
    octets, found = np.frombuffer(data, np.uint8), []
    suspects = np.flatnonzero(_may_start_header(dialect).take(octets.take(starts)))
    lengths = ends[suspects] - starts[suspects]
    for length, total in repeated_header.measures(dialect) if len(suspects) else ():
        if len(same := suspects[lengths == length]):
            records = sliding_window_view(octets, length)[starts[same]] | np.uint8(repeated_header.CASE_BIT)
            found += same[records.sum(axis=1, dtype=np.int64) == total].tolist()
    return [at for at in found if repeated_header.is_header(data[starts[at] : ends[at]], dialect)]


@lru_cache(maxsize=256)
def _may_start_header(dialect: Dialect) -> Mask:
    """For each byte, whether it starts one of the header's names in some letter case."""
    names = {(name or dialect.delimiter)[0] for form in dialect.header_forms for name in form.split(dialect.delimiter)}
    letters = {
        cased for name in (*names, *(name[0] for name in dialect.names)) for cased in (name.lower(), name.upper())
    }
    return _among(bytes(letter.encode(dialect.scan_encoding, "replace")[0] for letter in letters) + b"\xef")


@lru_cache(maxsize=256)
def _among(characters: bytes) -> Mask:
    """For each byte, whether it is one of these."""
    return np.isin(np.arange(256), list(characters))


def _inside_quotes(data: bytes, edges: Bits, dialect: Dialect) -> Bits | None:
    """From each opening quote to just before its closing one. None if one of them is not beside one of the `edges`."""
    if dialect.escape == "\\" and b"\\" in data:
        return None
    quotes = bits_of(np.frombuffer(data, np.uint8), dialect.quote)
    if dialect.escape != "\\":  # a doubled quote closes and opens
        edges = edges | quotes
    inside = odd_so_far(quotes)
    strays = quotes & inside & ~after(edges) | after(quotes & ~inside) & ~edges
    return None if strays.any() and set(places(strays).tolist()) - {0, len(data)} else inside


def has_one_object_a_line(data: bytes, cut: Cut) -> bool:
    """A quick yes for JSON lines. A no says only that `doubts.Watch` must look."""
    octets = np.frombuffer(data, np.uint8, cut.used)
    if (octets[cut.ends - 1] == ord("{")).any():
        return False
    opening = octets == ord("{")
    if np.count_nonzero(opening) == np.count_nonzero(opening[cut.starts]):
        return True
    opens = np.flatnonzero(opening[2:]) + 2
    last, before = octets[opens - 1], octets[opens - 2]
    spaced = ((last == ord(" ")) | (last == ord("\t"))) & ((before == ord("}")) | (before <= ord(" ")))
    return not (spaced | (last == ord("}"))).any()


def delimiters_in(batch: Records, records: Ints, dialect: Dialect) -> RankedBits | None:
    """A batch's delimiters, if its cutter vouched for the quotes, and these records have one field for each name."""
    if batch.cut.quoted is None:
        return None
    found = RankedBits(bits_of(np.frombuffer(batch.data, np.uint8), dialect.delimiter) & ~batch.cut.quoted)
    counts = found.count_before(batch.cut.ends.take(records)) - found.count_before(batch.cut.starts.take(records))
    return found if (counts == len(dialect.names) - 1).all() else None
