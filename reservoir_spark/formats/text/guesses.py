"""Telling the user what was guessed about text files, once for each kind of guess."""

from collections.abc import Iterable, Sequence

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.doubts import FOOTER, MERGED
from reservoir_spark.formats.text.json_values import WHOLE_TABLE
from reservoir_spark.formats.text.repeated_header import REORDERED, SAME


def notes_on(
    files: Sequence[InputFile], dialects: Sequence[Dialect], counts: Iterable[int], options: TextOptions
) -> list[str]:
    """Notes on what was guessed, and not settled by the user. TSV seldom quotes, so a doubt there is a refusal."""
    settled = {FOOTER: options.skip_footer is not None, MERGED: options.quote_is_given}
    settled[SAME] = bool(options.skip_repeated_headers)
    paths: dict[str, list[str]] = {}
    for file, dialect, count in zip(files, dialects, counts, strict=True):
        settled[WHOLE_TABLE] = count != 1 or bool(options.records)
        notes = [note for note in dialect.notes if not settled.get(note)]
        if MERGED in notes and dialect.delimiter == "\t":
            raise InputError(f"{file.path} {MERGED}")
        if REORDERED in notes and dialect.drops_headers:
            raise InputError(f"{file.path} {REORDERED}")
        if dialect.drops_headers and SAME in dialect.notes and (_has_titles(dialect) or options.skip_footer):
            notes.append("joins several files, and only the first one's titles and the last one's footer are left out")
        if dialect.certainty == "guessed":
            notes.append("is not UTF-8, and was read as Windows-1252. If that is wrong, give --option encoding=NAME")
        if dialect.wrapper and count == 1 and not options.records:
            notes.append(f"is one object, so one row. --option records={dialect.wrapper} samples the array in it")
        for note in notes:
            paths.setdefault(note, []).append(file.path)
    return [
        f"{first}{f', like {len(more):,} more files,' if more[1:] else f', like {more[0]},' if more else ''} {note}"
        for note, (first, *more) in paths.items()
    ]


def _has_titles(dialect: Dialect) -> bool:
    """Whether any line but the header's was skipped before the first row."""
    return dialect.preamble_lines > len(dialect.header_forms[0].splitlines())
