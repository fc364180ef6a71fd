"""Files read by Spark's own readers, each row labelled with its file and its place there."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from reservoir_spark.catalog.globs import is_hidden
from reservoir_spark.catalog.snapshot import InputFile
from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.codecs import HADOOP_SUFFIXES, codec_named
from reservoir_spark.filesystems.paths import is_local, name_of, spark_path, store_of
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.mends import Mend
from reservoir_spark.frames.rows import from_spark, to_spark
from reservoir_spark.runtime.failures import CHANGED, changed_input, sql_failure
from reservoir_spark.spark import frames, jvm, sessions
from reservoir_spark.spark.session_locations import SparkLocations
from reservoir_spark.spark.sessions import as_written, task_slots

_CHANGED = literal(CHANGED)
# Hadoop takes a colon for the end of a scheme when it makes the name of a local file's checksum.
_NO_CHECKSUMS = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem", "fs.file.impl.disable.cache": "true"}


_BY_ID = {"spark.sql.parquet.fieldId.read.enabled": "true", "spark.sql.parquet.fieldId.read.ignoreMissing": "false"}
_BY_ID |= {f"spark.sql.parquet.{kind}RebaseModeInRead": "CORRECTED" for kind in ("datetime", "int96")}  # as in Iceberg


def _read_settings(spark: SparkSession) -> dict[str, str]:
    """Session settings under which no file is skipped and splits do not follow the number of cores."""
    values = {
        "spark.sql.files.ignoreCorruptFiles": "false",
        "spark.sql.files.ignoreMissingFiles": "false",
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(4 * spark.sparkContext.defaultParallelism),
    }
    return values | sessions.pinned_splits(spark, 8) | sessions.proleptic_dates(spark, "Read")


@dataclass(frozen=True)
class FileScan:
    """Some files of the input, given by their numbers. `mends` are for those that Spark cannot read as `schema`."""

    locations: SparkLocations
    files: Sequence[InputFile]
    numbers: Sequence[int]
    format: str
    options: Mapping[str, str] = field(default_factory=dict)
    schema: StructType | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    mends: Mapping[int, tuple[Mend, ...]] = field(default_factory=dict)

    @classmethod
    def whole(cls, locations: SparkLocations, inputs: Inputs) -> FileScan:
        """All the files, with the user's options or else as their table says."""
        files, table = inputs.files, inputs.table
        if table is None:
            return cls(locations, files, range(len(files)), inputs.format, inputs.settings.reader_options)
        settings = _BY_ID if table.by_id else {}
        return cls(locations, files, range(len(files)), table.file_format, {}, to_spark(table.stored), settings)

    @property
    def is_out_of_reach(self) -> bool:
        """Whether some of the files are on a store that only the native readers reach."""
        return any(map(self.locations.is_native_only, {store_of(file.path) + "/" for file in self.files}))

    def of(self, numbers: Sequence[int]) -> FileScan:
        """A scan of other files with the same settings."""
        return replace(self, numbers=numbers)

    def apart(self) -> FileScan:
        """A scan with each split in a partition of its own. Spark would pack them by size."""
        total, cores = sum(self.files[number].size for number in self.numbers), task_slots(self.locations.spark)
        return self._in_splits_of(min(128 << 20, max(1 << 20, total // (2 * cores))))

    def _in_splits_of(self, size: int) -> FileScan:
        sizes = {f"spark.sql.files.{name}": str(size) for name in ("maxPartitionBytes", "openCostInBytes")}
        return replace(self, settings={**self.settings, **sizes})

    def _safely_split(self) -> list[FileScan]:
        """Scans in which no compressed file is split. Spark 4.1 splits *.gzip or *.GZ as if it were plain text."""
        named = {n: self.files[n] for n in self.numbers if self.format == "text" and codec_named(self.files[n].name)}
        whole = {n: file.size for n, file in named.items() if not file.name.endswith(HADOOP_SUFFIXES)}
        scans = [self.of([n for n in self.numbers if n not in whole])]
        scans += [self.of(list(whole))._in_splits_of(max(whole.values()))] if whole else []
        return [scan for scan in scans if scan.numbers]

    def alike(self) -> list[tuple[tuple[Mend, ...], FileScan]]:
        """The files in groups that need the same mends, each after those."""
        groups: dict[str, list[int]] = {}
        for number in self.numbers:
            groups.setdefault(repr(self.mends.get(number, ())), []).append(number)
        return [(self.mends.get(numbers[0], ()), self.of(numbers)) for numbers in groups.values()]

    def load(self) -> DataFrame:
        """The files as Spark reads them, with the columns of all of them."""
        paths = [self.files[number].path for number in self.numbers]
        for path in paths:
            if is_hidden(path.rpartition("/")[2]):
                raise InputError(f"Spark's reader passes over {path}, whose name starts with _ or a dot. Rename it")
        spark = self.locations.spark
        reader = self._reader().format(self.format).option("mergeSchema", "true").options(**self.options)
        reader = reader.option("recursiveFileLookup", "true").option("__globPaths__", "false")  # we listed them
        if any(is_local(path) and ":" in name_of(path) for path in paths):
            reader = reader.options(**_NO_CHECKSUMS)
        reader = reader if self.schema is None else reader.schema(self.schema)
        loaded = reader.load([spark_path(path) for path in paths])
        return loaded if jvm.is_connect(spark) else jvm.moved(loaded, spark)

    def _reader(self) -> DataFrameReader:
        """A reader under our settings. Spark Connect has no copies of a session, so it gets those that are options."""
        spark = self.locations.spark
        if not jvm.is_connect(spark):
            return sessions.private(spark, _read_settings(spark) | dict(self.settings)).read
        if _BY_ID.keys() & self.settings.keys():
            raise InputError("this Connect server cannot read the table by its path. Give its name with --format table")
        options = dict.fromkeys(("ignoreCorruptFiles", "ignoreMissingFiles"), "false")
        names = (name.rpartition(".")[2].removesuffix("InRead") for name in sessions.proleptic_dates(spark, "Read"))
        return spark.read.options(**options, **dict.fromkeys(names, "CORRECTED"))

    def labelled(self, place: str) -> DataFrame:
        """The columns c0, c1, ..., the file's `key`, and the `_metadata` field named by `place`."""
        groups = (
            scan._labelled(mends, self.key_field, place)
            for mends, some in self.alike()
            for scan in some._safely_split()
        )
        return frames.union(groups)

    def _labelled(self, mends: tuple[Mend, ...], key: str, place: str) -> DataFrame:
        scan, values = self, [F.col("*")]
        if mends and self.schema:
            sql, stored = {mend.name: mend.sql for mend in mends}, {mend.name: mend.stored for mend in mends}
            fields = (field._replace(type=stored.get(field.name, field.type)) for field in from_spark(self.schema))
            scan = replace(self, schema=to_spark(field for field in fields if field.type))
            texts = (as_written(self.locations.spark, sql.get(f.name, quoted(f.name))) for f in self.schema)
            values = [F.expr(text).cast(f.dataType) for text, f in zip(texts, self.schema, strict=True)]
        loaded = scan.load()
        metadata = loaded.metadataColumn("_metadata") if "_metadata" in loaded.columns else F.col("_metadata")
        labelled = loaded.select(metadata[key], metadata[place], *values)
        return labelled.toDF("key", "place", *(f"c{at}" for at in range(len(labelled.columns) - 2)))

    def keys(self) -> np.ndarray[tuple[int], np.dtype[np.generic]]:
        """Each file's `key`: its size if that tells it from the others, since a join on the path is far slower."""
        files = [self.files[number] for number in self.numbers]
        if self._sizes_differ:
            return np.array([file.size for file in files], np.int64)
        plain = re.compile(r"[\w./:=-]+", re.ASCII)
        return frames.strings(
            [spark_path(p) if plain.fullmatch(p := f.path) else self.locations.encoded(p) for f in files]
        )

    def numbers_of(self, keys: Sequence[object]) -> list[int]:
        """The file numbers for keys that Spark reported."""
        known = dict(zip(self.keys().tolist(), self.numbers, strict=True))
        if not all(key in known for key in keys):
            raise changed_input()
        return [known[key] for key in keys]

    def by_row_index(self, starts: Ints) -> DataFrame:
        """Parquet rows with `id` and `f`."""
        return self.with_ids(self.labelled("row_index"), starts)

    def with_ids(self, labelled: DataFrame, starts: Ints) -> DataFrame:
        """Rows of these Parquet files, with `id` and `f` in place of their file's `key` and their `place` in it."""
        numbers = np.array(self.numbers, np.int64)
        files = frames.from_arrays(self.locations.spark, key=self.keys(), f=numbers, start=starts[numbers])
        joined = labelled.join(files, "key", "left")
        number = f"place + coalesce(start, {sql_failure(_CHANGED)}) AS id"
        return joined.selectExpr(number, "*").drop("key", "place", "start")

    @property
    def key_field(self) -> str:
        """The field of `_metadata` that has a file's `key`."""
        return "file_size" if self._sizes_differ else "file_path"

    @property
    def _sizes_differ(self) -> bool:
        return len({self.files[number].size for number in self.numbers}) == len(self.numbers)


class Splits:
    """Row numbers for formats that have none: count each split, then number its rows from those before it.

    `keep` says which rows are records; `odd` marks those that Spark's reader may have read wrongly.
    A file is odd too if more than one of its records meets `once`.
    `marked_last` are the files whose last record meets `mark`.
    """

    def __init__(
        self, scan: FileScan, keep: str = "true", odd: str = "false", mark: str = "false", once: str = "false"
    ) -> None:
        self._scan = scan
        labelled = scan.labelled("file_block_start").where(keep)
        self._frame = labelled.selectExpr("*", "monotonically_increasing_id() AS position")
        totals = F.expr("count(1) AS n"), F.expr("min(position) AS low"), F.expr(f"max({odd}) AS odd")
        marked = F.expr(f"max(if({mark}, position, -1)) = max(position) AS marked")
        found = self._frame.groupBy("key", "place").agg(*totals, marked, F.expr(f"count_if({once}) AS once")).collect()
        numbers = scan.numbers_of([split["key"] for split in found])
        self._splits = sorted(zip(numbers, found, strict=True), key=lambda pair: (pair[0], pair[1]["place"]))
        met = Counter(number for number, split in self._splits for _ in range(min(2, split["once"])))
        self.odd_files = {number for number, split in self._splits if split["odd"] or met[number] > 1}
        self.marked_last = {number for number, split in dict(self._splits).items() if split["marked"]}
        self.counts = np.zeros(len(scan.files), np.int64)
        for number, split in self._splits:
            self.counts[number] += split["n"]

    def numbered(self, starts: Ints, skips: Ints) -> DataFrame:
        """The rows with `id` and `f`, without each file's first `skips` rows."""
        f = np.array([number for number, _ in self._splits], np.int64)
        place, n, low = (np.array([s[name] for _, s in self._splits], np.int64) for name in ("place", "n", "low"))
        before = starts_of(n) - starts_of(self.counts)[f] - skips[f]
        keys = np.array([split["key"] for _, split in self._splits], self._scan.keys().dtype)
        splits = frames.from_arrays(
            self._frame.sparkSession, key=keys, place=place, f=f, low=low, n=n, before=before, start=starts[f]
        )
        within = f"if(position - low BETWEEN 0 AND n - 1, before + position - low, {sql_failure(_CHANGED)})"
        joined = self._frame.join(splits, ["key", "place"], "left").where(f"{within} >= 0")
        working = ("key", "place", "position", "low", "n", "before", "start")
        return joined.selectExpr("start + before + position - low AS id", "*").drop(*working)
