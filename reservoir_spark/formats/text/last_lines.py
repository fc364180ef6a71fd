"""The last records of a file: those that are no data, and those that may be a total, a remark or cut short."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text import grammar
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.header_row import Cells, is_remark, shape_of
from reservoir_spark.formats.text.json_values import is_cut_short
from reservoir_spark.formats.text.records import BadQuoteError, cut_records
from reservoir_spark.formats.text.repeated_header import DoubtError

Tail = Sequence[str | None]  # a file's last records, with None for each empty row or repeated header among them
TAIL_RECORDS, _TAIL_BYTES, _MOST_TRIES = 100, 1 << 15, 50
_MOST_REMARKS = 4  # if more of the last rows are short, the file leaves out empty fields
_TOTAL = re.compile(
    r"\s*((grand |sub-?)?totals?|sum|summe|gesamt(summe)?|insgesamt|totaal|totale|average|mean)\s*(:|\(.*\))?\s*",
    re.IGNORECASE,
)


def footer_size(tail: Tail, dialect: Dialect, options: TextOptions, path: str) -> int:
    """How many of a file's last records are no rows: those of `--skip-footer`, or else remarks that cannot be data.

    The flag's number takes in the empty rows, as one would count them by eye. Without it, a doubtful row is refused.
    """
    asked = options.skip_footer or 0
    size = asked - list(tail[max(0, len(tail) - asked) :]).count(None)
    if size or options.skip_footer == 0 or options.is_sample:
        return size
    places = [at for at, record in enumerate(tail) if record is not None]
    rows = [record for record in tail if record is not None]
    while rows and is_remark(rows[-1]):
        size, rows = size + 1, rows[:-1]
    end = len(rows)
    while end and _doubt(rows[end - 1], rows[: end - 1], dialect):
        end -= 1
    if end < len(rows):
        fix = f"Give --skip-footer {len(tail) - places[end]} to leave it out"
        raise InputError(
            f"{path} ends in {_doubt(rows[end], rows[:end], dialect)}: {rows[end][:80]!r}. "
            + (f"{fix}, or --skip-footer 0 if it is data" if dialect.kind == "csv" else fix)
        )
    return size


def may_have_footer(stream: IO[bytes], file: InputFile, dialect: Dialect, options: TextOptions) -> bool:
    """Whether the last bytes of a file show a remark or a doubtful row. Only a count from its start can be sure."""
    first = dialect.bom + dialect.start
    stream.seek(start := max(first, file.size - _TAIL_BYTES))
    data = stream.read(file.size - start)
    if b"\n" not in data.rstrip() and start > first:  # the last record is too long to be a remark or a total
        return False
    for at in [0] if start == first else [found.end() for found in re.finditer(rb"\n", data)][:_MOST_TRIES]:
        with suppress(BadQuoteError, DoubtError):  # this line may start within quotes
            cut = cut_records(data[at:], dialect, True)
            tail = [data[at:][low:high].decode(errors="replace") for low, high in zip(*cut[:2], strict=True)]
            with suppress(InputError):
                return bool(footer_size(tail[-TAIL_RECORDS:], dialect, options, file.path))
            break
    return True


def _doubt(record: str, earlier: Sequence[str], dialect: Dialect) -> str | None:
    """What a last record may be other than a row, if it stands out from the earlier ones."""
    if dialect.kind != "csv":
        return "a record that is cut short" if is_cut_short(record) else None
    read, width = grammar.field_reader(dialect), len(dialect.names)
    cells = read(record)
    is_labelled = any(map(_is_total, cells[:2]))
    if width < 2 or not (is_labelled or len(cells) < width or not cells[0] or not any(cells[1:])):
        return None
    above = list(map(read, earlier))
    if len(cells) < width:
        is_usual = sum(len(row) < width for row in above) > _MOST_REMARKS
        return None if is_usual else "a row with too few fields, which may be cut short or a remark"
    is_labelled = is_labelled and not any(set(filter(_is_total, cells[:2])).intersection(row[:2]) for row in above)
    if above and (is_labelled or _has_only_sums(cells, above)):
        return "a row that looks like a total"
    is_prose = len((cells[0] or "").split()) > 2 or ": " in (cells[0] or "")
    if above and is_prose and not any(cells[1:]) and all(any(row[1:]) for row in above):
        return "a row that looks like a remark"
    return None


def _is_total(cell: str | None) -> bool:
    return _TOTAL.fullmatch(cell or "") is not None


def _has_only_sums(cells: Cells, above: Sequence[Cells]) -> bool:
    """Whether a row has only numbers, and lacks the first cell, which the others have. One number must be a largest."""
    filled = {at: cell for at, cell in enumerate(cells) if cell}
    if cells[0] or not all(row[0] for row in above) or any(shape_of(cell) != "number" for cell in filled.values()):
        return False
    return any(all(_size(cell) >= _size(row[at]) for row in above if at < len(row)) for at, cell in filled.items())


def _size(number: str | None) -> tuple[int, str]:
    """A key that orders numbers by their whole parts, whichever marks they have."""
    digits = re.sub(r"\D", "", re.sub(r"[.,](\d{1,2}|\d{4,})\D*$", "", number or "")).lstrip("0")
    return len(digits), digits
