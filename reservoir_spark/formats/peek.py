"""Whether files may have a column of some name, from their heads or their footers alone."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.formats.columnar_files import decoder_of
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver, read_head
from reservoir_spark.runtime.workers import in_threads

MOST_FILES = 32


def spread(files: Sequence[InputFile]) -> list[InputFile]:
    """A few of the files, evenly spaced from the first to the last."""
    places = ((len(files) - 1) * at // (MOST_FILES - 1) for at in range(MOST_FILES))
    return [files[place] for place in dict.fromkeys(places)] if files else []


def may_have(inputs: Inputs, files: Sequence[InputFile], wanted: set[str]) -> bool:
    """Whether some files may have a column of one of these names, which are in lower case.

    A file that cannot be read has no say: a filter may leave it out, and else its reader reports it.
    """

    def is_in(file: InputFile) -> bool:
        with suppress(InputError, OSError):
            if inputs.format in ("parquet", "orc", "arrow"):
                return not wanted.isdisjoint(
                    map(str.lower, decoder_of(inputs.format).read_footer(inputs.access, file).names)
                )
            if inputs.format in ("csv", "tsv"):
                dialect = detect_on_driver(inputs.locations, file, inputs.format, inputs.text_options)
                return not wanted.isdisjoint(map(str.lower, dialect.names))
            with inputs.locations.open(file.path) as stream:
                is_avro = inputs.format == "avro"  # it starts with its schema as JSON
                head = (
                    stream.read(1 << 20).decode(errors="replace")
                    if is_avro
                    else read_head(stream, file, inputs.text_options).text
                )
            return any(json.dumps(name, ensure_ascii=False) in head.lower() for name in wanted)
        return False

    if inputs.format == "text":
        return "value" in wanted
    if inputs.settings.schema and any(name in inputs.settings.schema.lower() for name in wanted):
        return True
    return any(in_threads(is_in, files))
