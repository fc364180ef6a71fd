"""How Spark can bring a text file's bytes. It picks a codec by the name alone, and cannot be told otherwise."""

from __future__ import annotations

from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import codecs
from reservoir_spark.filesystems.codecs import framed, hadoop_blocks
from reservoir_spark.filesystems.requests import reading
from reservoir_spark.formats.text.rejoin import Delivery
from reservoir_spark.spark import jvm
from reservoir_spark.spark.session_locations import SparkLocations

_MOST_WHOLE_BYTES = (1 << 31) - 16


def delivery(locations: SparkLocations, file: InputFile, codec: str | None, version: str) -> Delivery:
    """The way for a file with this codec in this version of Spark."""
    named = codecs.codec_named(file.name)
    if named is None:
        return Delivery.RAW
    recent = tuple(map(int, version.split(".")[:2])) >= (4, 1)  # it adds .gzip, .zstd and a decoder for Zstandard
    knows_more = recent and not jvm.is_connect(locations.spark)  # only a setting keeps it from splitting those
    unpacks = named == codec and (knows_more or file.name.endswith(codecs.HADOOP_SUFFIXES))
    if unpacks and (codec == "zstd" or codec in hadoop_blocks.DECODERS):
        with reading(file.path), locations.open(file.path) as stream:
            if codec == "zstd":
                unpacks = (recent or jvm.has_zstd(locations.spark)) and not framed.has_long_window(stream.read(1024))
            else:
                hadoop_blocks.check_end(stream, file.size, named)
    if not unpacks and file.size > _MOST_WHOLE_BYTES:
        stem = codecs.strip_suffix(file.name)
        raise InputError(f"Spark's reader would misread {file.path} by its name. Rename it to {stem}")
    return Delivery.UNPACKED if unpacks else Delivery.WHOLE
