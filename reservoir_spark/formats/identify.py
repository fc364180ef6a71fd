"""Which format the files are in: from the extension, else from the content."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from os.path import commonprefix

from reservoir_spark.catalog.patterns import fits
from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import codecs
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.formats.extensions import extension_of, format_named
from reservoir_spark.formats.text import not_data
from reservoir_spark.formats.text.detect import OPENING_FENCE, Head, read_head
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.formats.text.header_row import data_rows, names_values
from reservoir_spark.formats.text.json_values import DECODER
from reservoir_spark.formats.text.layout import FIELDS_LINE, table_in
from reservoir_spark.runtime.workers import in_threads

_FEW_FILES = 16
_MAGIC = {b"PAR1": "parquet", b"Obj\x01": "avro"}


def find_format(locations: Locations, files: Sequence[InputFile], options: TextOptions) -> str:
    """The one format of all the files."""
    names = {file: format_named(file.name) for file in files}
    unknown = [file for file, name in names.items() if name is None and file.size]
    names.update(zip(unknown, in_threads(lambda file: _sniff(locations, file, options), unknown), strict=True))
    if plain := [file for file, name in names.items() if name == "text" and file.size and format_named(file.name)]:
        with locations.open(plain[0].path) as stream:
            names |= dict.fromkeys(plain, _of_plain_text(read_head(stream, plain[0], options), options, plain[0].path))
    found: dict[str, str] = {}
    for file, name in names.items():
        if name:
            found.setdefault(name, file.path)
    if set(found) == {"csv", "tsv"}:
        return "csv"  # each file's delimiter is found by itself
    if len(found) > 1:
        examples = ", ".join(f"{name} ({path})" for name, path in found.items())
        raise InputError(
            f"the input has mixed formats: {examples}. {_narrowing(names)}, or read all as one format with --format"
        )
    return next(iter(found), "text")


def refuse_pointers(locations: Locations, files: Sequence[InputFile]) -> None:
    """Fail at a file that only names its data. A reader of columnar files would merely call it damaged."""
    for file in [file for file in files if file.size in not_data.POINTER_BYTES][:_FEW_FILES]:
        with locations.open(file.path) as stream:
            not_data.refuse_pointer(stream.read(file.size), file.path)


def _narrowing(formats: Mapping[InputFile, str | None]) -> str:
    """How to keep the commonest format. In a tie, text is the README."""
    counts = Counter(filter(None, formats.values()))
    main = max(counts, key=lambda name: (counts[name], name != "text"))
    wanted = [file.name for file, name in formats.items() if name == main]
    if glob := _telling_glob(wanted, [file.name for file, name in formats.items() if name not in (main, None)]):
        return f"Keep the {main} files with --option {shlex.quote(f'pathGlobFilter={glob}')}"
    return "Name the files of one format"


def _telling_glob(wanted: list[str], others: list[str]) -> str | None:
    """A pattern for the ending, or else the beginning, that only the wanted names have."""
    ending = commonprefix([name[::-1] for name in wanted])[::-1]
    stem = codecs.strip_suffix(ending)
    globs = [f"*{ending[stem.rindex('.') :]}"] if "." in stem else []
    globs += [f"*.{extension_of(wanted[0])}*", f"{commonprefix(wanted)}*"]
    return next(
        (g for g in globs if all(fits(n, g) for n in wanted) and not any(fits(n, g) for n in others)),
        None,
    )


def binary_format(magic: bytes) -> str | None:
    """The format that a file's first 64 bytes show, unless it may be text."""
    if re.match(not_data.ARROW, magic, re.DOTALL):
        return "arrow"
    is_orc = magic.startswith(b"ORC") and re.search(rb"[\x00-\x08\x0e-\x1f]", magic)  # a CSV may start with ORCID
    return "orc" if is_orc else _MAGIC.get(magic[:4])


def text_format(head: Head, options: TextOptions) -> str:
    """The format of text whose name does not tell."""
    text = OPENING_FENCE.sub("", head.text, 1) if OPENING_FENCE.match(head.text) else head.text
    if _looks_like_json(text.lstrip()):
        return "json"
    return "csv" if _is_declared_table(text, options) or table_in(text, head.complete) else "text"


def _sniff(locations: Locations, file: InputFile, options: TextOptions) -> str:
    with locations.open(file.path) as stream:
        return binary_format(stream.read(64)) or text_format(read_head(stream, file, options), options)


def _of_plain_text(head: Head, options: TextOptions, path: str) -> str:
    """The format of a file that is named as text, as Excel names a table with tabs."""
    rows = table_in(head.text, head.complete)
    if _is_declared_table(head.text, options) or (rows and names_values(rows[0].cells, data_rows(rows[0], rows[1:]))):
        return "csv"
    if len(rows) > 2:
        raise InputError(
            f"{path} may be a table. Give --format csv if its first line names the columns, or --format text for lines"
        )
    return "text"


def _is_declared_table(text: str, options: TextOptions) -> bool:
    """Whether the user names a delimiter, the file does, or it is a log that names its fields."""
    has_fields = text.startswith("#") and FIELDS_LINE.search(text, 0, 4096)
    return bool(options.delimiter or re.match(r"sep=.[\r\n]", text) or has_fields)


def _looks_like_json(text: str) -> bool:
    if re.fullmatch(r"\[\s*\]\s*", text):
        return True
    opening = re.match(r'(\[\s*)?(?=\{\s*["}])', text)
    if opening is None:
        return False
    try:
        end = DECODER.raw_decode(text, opening.end())[1]
    except RecursionError:
        return True
    except json.JSONDecodeError as error:
        return "\n" not in text[error.pos :].rstrip()  # it was only cut short
    return re.match(r"\s*(?:[,\]{]|\Z)", text[end:]) is not None
