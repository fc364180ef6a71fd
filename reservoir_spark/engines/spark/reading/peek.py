"""Whether files may have a column of some name, from their heads or footers alone."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.engines.spark.executors import Executors
from reservoir_spark.engines.spark.hadoop import HadoopLocations
from reservoir_spark.engines.spark.reading.file_scan import FileScan
from reservoir_spark.errors import InputError, SamplingError
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text.detect import detect_on_driver, read_head
from reservoir_spark.runtime.failures import NotNativeError, TransportError, short_errors
from reservoir_spark.runtime.workers import in_threads

MOST_FILES = 32


def spread(files: Sequence[InputFile]) -> list[InputFile]:
    """A few of the files, evenly spaced from the first to the last."""
    places = ((len(files) - 1) * at // (MOST_FILES - 1) for at in range(MOST_FILES))
    return [files[place] for place in dict.fromkeys(places)] if files else []


def may_have(locations: HadoopLocations, inputs: Inputs, files: Sequence[InputFile], names: Sequence[str]) -> bool:
    """Whether some files may have a column of one of these names.

    A file that cannot be read has no say: a filter may leave it out, and else its reader reports it.
    """
    wanted = {name.lower() for name in names}

    def in_text(file: InputFile) -> bool:
        with suppress(InputError, OSError):
            if inputs.format != "json":
                dialect = detect_on_driver(inputs.locations, file, inputs.format, inputs.text_options)
                return not wanted.isdisjoint(map(str.lower, dialect.names))
            with inputs.locations.open(file.path) as stream:
                head = read_head(stream, file, inputs.text_options).text.lower()
            return any(json.dumps(name, ensure_ascii=False) in head for name in wanted)
        return False

    def in_schema(some: Sequence[InputFile]) -> bool:
        with suppress(NotNativeError, InputError):  # Spark cannot read Arrow, nor all of Parquet's types
            footers = ColumnarFiles(inputs.narrowed(some), Executors(locations.spark)).footers.values()
            if not any(footer.refusal for footer in footers):
                return any(name.lower() in wanted for footer in footers for name in footer.names)
        try:
            with short_errors():
                return not wanted.isdisjoint(
                    map(str.lower, FileScan.whole(locations, inputs.narrowed(some)).load().columns)
                )
        except TransportError:
            raise
        except SamplingError:  # one is unreadable, or their schemas do not fit together
            return len(some) > 1 and (in_schema(some[::2]) or in_schema(some[1::2]))

    if inputs.format == "text":
        return "value" in wanted
    if inputs.settings.schema and any(name in inputs.settings.schema.lower() for name in wanted):
        return True
    return any(in_threads(in_text, files)) if inputs.format in ("csv", "tsv", "json") else in_schema(files)
