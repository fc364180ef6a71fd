"""Aligning the columns of several CSV files by name."""

from collections.abc import Sequence
from itertools import groupby

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.catalog.sources import source_of_file
from reservoir_spark.core.names import spelt_as
from reservoir_spark.core.notes import note
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.dialect import Dialect

TOO_MANY_FIELDS = (
    " has a row with more fields than its header. Check --option sep, quote and escape, and --skip-rows. The row: "
)
NOT_AN_OBJECT = " has a line that is not a valid JSON object. Repair it, or use --format text. The line: "


def header_of_sources(
    files: Sequence[InputFile], dialects: Sequence[Dialect], earlier: tuple[str, ...]
) -> tuple[str, ...]:
    """All the columns of several sources, after those of an `earlier` header. Each source has a header of its own."""
    header = earlier
    for _, own in groupby(zip(files, dialects, strict=True), lambda pair: source_of_file(pair[0])):
        own_files, own_dialects = zip(*own, strict=True)
        header = tuple(dict.fromkeys([*header, *spelt_as(common_header(own_files, own_dialects), header)]))
    return header


def common_header(
    files: Sequence[InputFile], dialects: Sequence[Dialect], earlier: tuple[str, ...] = ()
) -> tuple[str, ...]:
    """The widest header, `earlier` included. The others may differ in order and letter case, and may lack columns."""
    headers = {earlier: "the input that was sampled before"} if earlier else {}
    for file, dialect in zip(files, dialects, strict=True):
        if dialect.names:
            headers.setdefault(dialect.names, file.path)
    longest = max(headers, key=len, default=())
    widest = spelt_as(longest, earlier)
    known = set(widest)
    for own, path in headers.items():
        names = spelt_as(own, widest)
        if strangers := [name for name in names if name not in known]:
            raise InputError(
                f"the header of {path} does not fit that of {headers[longest]}, which has no column {strangers[0]!r}. "
                "Sample them separately, or give --option header=false if they have no header"
            )
        if absent := known.difference(names):
            lacking = [name for name in widest if name in absent]
            note(f"{path} has no column {', '.join(lacking[:30])}; its rows get nulls there")
    return widest
