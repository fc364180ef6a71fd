"""Choosing a reader: the native one wherever it can run and is exact, and else Spark's."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from weakref import WeakKeyDictionary

from pyspark import SparkContext

from reservoir_spark.engines.spark.reading.columnar_reader import SparkColumnarReader
from reservoir_spark.engines.spark.reading.file_scan import SparkScan
from reservoir_spark.engines.spark.reading.reader import FormatReader
from reservoir_spark.engines.spark.reading.text_reader import SparkTextReader
from reservoir_spark.filesystems.access import Access
from reservoir_spark.filesystems.codecs.framed import ZSTD_MODULE
from reservoir_spark.filesystems.paths import is_local, store_of
from reservoir_spark.formats.columnar import NativeColumnarReader, NativeFetch
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.formats.text.text_files import NativeTextReader
from reservoir_spark.runtime import workers
from reservoir_spark.runtime.failures import NeedsSpark, NotNativeError, redact

_MODULES = ["numpy", "pyarrow", "pandas", "duckdb", "thrift", "pyorc", "chardet", "msgspec", "lz4", "pyroaring"]
_MODULES += [ZSTD_MODULE]
_PROBE_RETRIES = 6  # executors that cannot reach the store should be found out soon
_proven: WeakKeyDictionary[SparkContext, list[Access]] = WeakKeyDictionary()


def native_fetch(format: str, inputs: Inputs, access: Access) -> NativeFetch:
    """For a columnar format. Its decoder is imported only once its libraries are known to be there."""
    decoder = import_module(f"reservoir_spark.formats.{format}.decoder").DECODER
    return NativeFetch(decoder, inputs.locations.executors, access)


def _columnar(inputs: Inputs, access: Access) -> FormatReader:
    return NativeColumnarReader(native_fetch(inputs.format, inputs, access), inputs)


_NATIVE: dict[str, Callable[[Inputs, Access], FormatReader]] = {
    **dict.fromkeys(TEXT_FORMATS, NativeTextReader),
    **dict.fromkeys(("parquet", "orc"), _columnar),
}


def choose_reader(inputs: Inputs) -> FormatReader:
    """A reader that has counted the files. If the native client is refused any one of them, Spark reads them all."""
    try:
        if inputs.format not in _NATIVE:
            raise NotNativeError(f"there is no native reader for {inputs.format}")
        return _NATIVE[inputs.format](inputs, proven_access(inputs))
    except NotNativeError as refusal:
        reason = redact(str(refusal))
    if inputs.locations.alone:
        raise NeedsSpark(reason)
    reader: FormatReader
    if inputs.format in TEXT_FORMATS:
        reader = SparkTextReader(inputs)
    else:
        reader = SparkColumnarReader(SparkScan.whole(inputs), inputs.settings.columns)
    reader.fallback_reason = reason
    return reader


def proven_access(inputs: Inputs) -> Access:
    """Access that works on the driver and the executors. The same stores and settings are tried once."""
    if inputs.settings.reader == "spark":
        raise NotNativeError("--reader spark was given")
    probes = {store_of(f.path): (f.path, f.size) for f in inputs.files if f.size and not is_local(f.path)}
    access, spark = Access.to(inputs.locations, (file.path for file in inputs.files)), inputs.locations.executors
    if spark is None or access in _proven.setdefault(spark.sparkContext, []):
        return access
    modules = [*_MODULES, *(name for store in access.stores.values() for name in store.modules)]
    modules += ["distutils"] * spark.version.startswith("3.")  # PySpark 3.5 needs it for Arrow

    def obstacle(place: str) -> str:  # nested, so that it reaches executors without importing this module
        if missing := workers.lacking(dict.fromkeys(modules)):
            return f"the Python of the {place} lacks {', '.join(missing)}"
        try:
            for path, size in probes.values():
                with access.open(path, size, _PROBE_RETRIES) as stream:
                    stream.read(1)
        except Exception as error:
            return f"on the {place}, {str(error).partition('. Check')[0]}"
        return ""

    try:
        found = obstacle("driver") or (
            "" if workers.are_like_driver(spark) else workers.run(spark, obstacle, ["executors"], [1])[0]
        )
    except Exception as error:
        found = f"Python does not run on the executors ({str(error).removeprefix('Spark failed: ')})"
    if found:
        raise NotNativeError(found)
    _proven[spark.sparkContext].append(access)
    return access
