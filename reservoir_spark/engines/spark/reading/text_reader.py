"""The plain reader of text files: every byte comes through Spark and Hadoop."""

from __future__ import annotations

from functools import partial

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from reservoir_spark.core.draws import Ints, starts_of
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark.reading.delivery import delivery
from reservoir_spark.engines.spark.reading.file_scan import FileScan, Splits
from reservoir_spark.engines.spark.reading.frame_reader import FrameReader
from reservoir_spark.errors import InputError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.text import doubts, grammar, json_values, rejoin, repeated_header
from reservoir_spark.formats.text.detect import detect_on_driver, reconsidered
from reservoir_spark.formats.text.dialect import MAX_RECORD_BYTES, Dialect
from reservoir_spark.formats.text.rejoin import Delivery
from reservoir_spark.frames.ids import only
from reservoir_spark.runtime import workers
from reservoir_spark.spark import frames, jvm
from reservoir_spark.spark.session_locations import SparkLocations
from reservoir_spark.spark.sessions import task_slots


class SparkTextReader(FrameReader):
    """Text files through Spark's own reader.

    UTF-8 files with one record on each line stay in the JVM. Others are cut by `records`, a file to a task.
    """

    def __init__(self, locations: SparkLocations, inputs: Inputs, reason: str) -> None:
        files, version, self.fallback_reason = inputs.files, locations.spark.version, reason
        self._locations, self._files, self._version = locations, files, version
        self.dialects: list[Dialect] = workers.in_threads(
            partial(detect_on_driver, locations, format=inputs.format, options=inputs.text_options), files
        )
        self._ways = workers.in_threads(
            lambda n: delivery(locations, files[n], self.dialects[n].compression, version), range(len(files))
        )
        self.counts = np.zeros(len(files), np.int64)
        self._skips = np.array([dialect.preamble_lines for dialect in self.dialects], np.int64)
        self._lines: list[tuple[Splits, list[int]]] = []
        self._held: list[DataFrame] = []
        others = self._count_lines()
        while others:
            others = self._cut_in_python(others)
        self._footer = inputs.text_options.skip_footer or 0
        self.counts = np.maximum(0, self.counts - self._footer)

    def scan(self) -> DataFrame:
        spark, starts = self._locations.spark, starts_of(self.counts)
        parts = []
        for splits, numbers in self._lines:
            skips = splits.counts.copy()  # all lines of the odd files
            skips[numbers] = self._skips[numbers]
            parts.append(splits.numbered(starts, skips).selectExpr("id", "f", "c0 AS text"))
        for held in self._held:
            firsts = frames.from_arrays(spark, f=np.arange(len(starts)), start=starts)
            parts.append(held.join(firsts, "f").selectExpr("start + number AS id", "f", "text"))
        if not parts:
            return spark.range(0).selectExpr("id", "id AS f", "'' AS text")
        records = frames.union(parts)
        if self._footer:
            ends = frames.from_arrays(spark, f=np.arange(len(starts)), stop=starts + self.counts)
            records = records.join(ends, "f").where("id < stop").select("id", "f", "text")
        return records

    def fetch(self, ids: Ints) -> DataFrame:
        return only(self.scan(), ids)

    def close(self) -> None:
        for held in self._held:
            jvm.release(held)

    def _count_lines(self) -> list[int]:
        """Count the files whose lines are their records, and return the others."""
        alike: dict[tuple[str, ...], list[int]] = {}
        others = []
        for number, (file, dialect) in enumerate(zip(self._files, self.dialects, strict=True)):
            as_text = self._ways[number] is (Delivery.UNPACKED if dialect.compression else Delivery.RAW)
            if file.size and dialect.encoding == "utf-8" and dialect.kind != "json-values" and as_text:
                alike.setdefault((*_line_rules(dialect, self._version), _may_be_header(dialect)), []).append(number)
            elif file.size:
                others.append(number)
        for rules, numbers in alike.items():
            splits = Splits(FileScan(self._locations, self._files, numbers, "text"), *rules)
            sound = [number for number in numbers if number not in splits.odd_files]
            self.counts[sound] = np.maximum(0, splits.counts[sound] - self._skips[sound])
            for number in splits.marked_last.intersection(sound):
                if self.counts[number]:
                    self.dialects[number] = self.dialects[number].noting(doubts.FOOTER)
            self._lines += [(splits, sound)] if sound else []
            others += sorted(splits.odd_files)
        return others

    def _cut_in_python(self, numbers: list[int]) -> list[int]:
        """Cut these files and hold their records. Return those to be cut again in another dialect."""
        spark = self._locations.spark
        alike: dict[str | None, list[int]] = {}
        for n in numbers:
            alike.setdefault(
                None if self._ways[n] is Delivery.WHOLE else rejoin.separator(self.dialects[n]), []
            ).append(n)
        pieces = frames.union((self._pieces(some, mark) for mark, some in alike.items()))
        pieces = pieces.repartition(min(len(numbers), 4 * task_slots(spark)), "f")
        cut = partial(rejoin.records, {n: (self._files[n], self.dialects[n], self._ways[n]) for n in numbers})
        schema = "f bigint, number bigint, text string, sample binary"
        records = frames.through_python(pieces.sortWithinPartitions("f", "place", "position"), cut, schema)
        held = frames.hold(records) if frames.is_cheap_to_hold(spark) else records
        again = []
        for f, kind, message, sample in held.where("number < 0").collect():
            if kind == rejoin.NOTED:
                self.dialects[f] = self.dialects[f].noting(message)
                continue
            dialect = reconsidered(self.dialects[f], bytes(sample), self._files[f].path)
            if dialect is None:
                jvm.release(held)
                raise InputError(message)
            self.dialects[f] = dialect
            again.append(f)
        self._held.append(held.where(~F.col("f").isin(again)).where("number >= 0"))
        found = frames.to_arrays(self._held[-1].groupBy("f").count())
        self.counts[found["f"]] = found["count"]
        return again

    def _pieces(self, numbers: list[int], mark: str | None) -> DataFrame:
        """The files' bytes, broken at a mark or else whole."""
        format, options, column = ("text", {"lineSep": mark}, "c0") if mark else ("binaryFile", {}, "c3")
        scan = FileScan(self._locations, self._files, numbers, format, options)
        labelled = scan.labelled("file_block_start").withColumn("position", F.monotonically_increasing_id())
        files = frames.from_arrays(self._locations.spark, key=scan.keys(), f=np.array(numbers))
        return labelled.join(files, "key").selectExpr("f", f"CAST({column} AS BINARY)", "place", "position")


def _line_rules(dialect: Dialect, version: str) -> tuple[str, str, str]:
    """SQL for the lines that are records, for those that may not be one whole and valid record, and for footers."""
    keep = "true"
    if dialect.padding is not None:  # the comparison spares almost every line the slow trim
        keep = f"c0 >= '!' OR btrim(c0, {literal(dialect.padding)}) != ''"
    # Spark 3.5 has no test for valid UTF-8, but its regular expressions see U+FFFD in place of a bad byte.
    invalid = f"c0 RLIKE {literal(chr(0xFFFD))}" if version.startswith("3.") else "NOT is_valid_utf8(c0)"
    odd = f"{invalid} OR octet_length(c0) > {MAX_RECORD_BYTES}"
    if dialect.quote:
        whole = literal(rf"\A{grammar.record(dialect, '+')}\z")
        # A line whose quotes all stand at the edges of fields is whole. That is quicker to see than to parse it.
        rest, inside = f"[^{grammar.code(dialect.quote)}]*+", f"[^{grammar.code(dialect.delimiter)}]"
        tidy = literal(rf"\A{rest}(?:(?<!{inside}){grammar.quoted_field(dialect, '+')}(?!{inside}){rest})*+\z")
        odd += f" OR (contains(c0, {literal(dialect.quote)}) AND NOT c0 RLIKE {tidy} AND NOT c0 RLIKE {whole})"
    if dialect.kind == "json":
        odd += f" OR endswith(c0, '{{') OR (locate('{{', c0, 2) > 0 AND c0 RLIKE {literal(json_values.ADJACENT)})"
    if dialect.comment:
        changed = f"lower(left(c0, 7)) = '#fields' AND c0 != {literal(dialect.fields_line)}"
        changed = changed if dialect.fields_line else "false"
        keep, odd = f"({keep}) AND (NOT startswith(c0, {literal(dialect.comment)}) OR {changed})", f"{odd} OR {changed}"
    return keep, odd, f"c0 RLIKE {literal(doubts.footer_pattern(dialect))}" if dialect.kind == "csv" else "false"


def _may_be_header(dialect: Dialect) -> str:
    """SQL that holds for the header, wherever it comes, and for hardly any other line."""
    if not dialect.header_forms:
        return "false"
    lengths = ", ".join(map(str, sorted(set(map(len, repeated_header.encoded_forms(dialect))))))
    words = (f"contains(c0, {literal(word)})" for word in repeated_header.telling_words(dialect))
    return " AND ".join([f"octet_length(c0) IN ({lengths})", *words])
