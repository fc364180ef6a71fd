"""From records to columns, as Spark expressions. Both readers share them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType, TimestampType

from reservoir_spark.core.identity import LONG_INTEGER
from reservoir_spark.core.sql import literal
from reservoir_spark.engines.spark.reading.frame_reader import with_file_values
from reservoir_spark.engines.spark.reading.json_types import json_schema
from reservoir_spark.formats.text import grammar
from reservoir_spark.formats.text.column_types import DOES_NOT_FIT
from reservoir_spark.formats.text.dialect import Dialect, TextOptions
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT, TOO_MANY_FIELDS
from reservoir_spark.formats.text.json_values import MAX_DEPTH, TOO_DEEP
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.text_types import is_whole_time
from reservoir_spark.runtime.failures import sql_failure
from reservoir_spark.spark import frames, jvm

_CORRUPT = "\0corrupt"
_WIDE = 100  # beyond this, planning an expression for each column costs more than unquoting columns that are not used


def parse_csv(records: DataFrame, dialects: Sequence[Dialect], header: Sequence[str]) -> SparkRows:
    """Text columns, aligned with `header`. The frame keeps `f` and the file's `path`."""
    kept = ("delimiter", "quote", "escape", "names", "spare_fields")
    layouts = [Dialect("csv", **{name: getattr(dialect, name) for name in kept}) for dialect in dialects]
    numbers = {layout: str(at) for at, layout in enumerate(dict.fromkeys(d for d in layouts if d.names))}
    if len(numbers) > 1:
        records = with_file_values(records, layout=[numbers.get(layout) for layout in layouts])

    def by_layout(cases: list[str]) -> str:
        if len(set(cases)) <= 1:
            return cases[0] if cases else "array('')"
        return f"CASE layout {' '.join(f'WHEN {literal(str(at))} THEN {case}' for at, case in enumerate(cases))} END"

    too_many = sql_failure("path", literal(TOO_MANY_FIELDS), "left(text, 80)")
    checked = by_layout([f"if({_is_too_long(layout)}, {too_many}, cells)" for layout in numbers])
    wide = len(header) > _WIDE
    if wide:
        checked = f"transform({checked}, cell -> {by_layout([_unquoted(layout, 'cell') for layout in numbers])})"
    # explode(array(...)) stops the optimiser from copying an expression into every column and filter.
    split = records.selectExpr("*", f"explode(array({by_layout([_split(layout) for layout in numbers])})) AS cells")
    split = split.selectExpr("*", f"explode(array({checked})) AS fields")
    places = [(layout, {name: at for at, name in enumerate(layout.names)}) for layout in numbers]

    def value(layout: Dialect, place: int | None) -> str:
        if place is None:
            return "CAST(NULL AS STRING)"
        return f"get(fields, {place})" if wide else _unquoted(layout, f"get(fields, {place})")

    values = (f"{by_layout([value(d, at.get(name)) for d, at in places])} AS c{n}" for n, name in enumerate(header))
    return SparkRows(split.selectExpr("id", "f", "path", *values), tuple(StructField(n, StringType()) for n in header))


def _split(layout: Dialect) -> str:
    delimiter = grammar.code(layout.delimiter)
    bare = f"split(text, {literal(layout.delimiter if layout.delimiter in ',;' + chr(9) else delimiter)}, -1)"
    if not layout.quote:
        return bare
    pattern = literal(f"{delimiter}({grammar.field(layout, '+')})")
    quoted = f"regexp_extract_all(concat({literal(layout.delimiter)}, text), {pattern}, 1)"
    return f"if(contains(text, {literal(layout.quote)}), {quoted}, {bare})"


def _is_too_long(layout: Dialect) -> str:
    width, spare = len(layout.names), layout.spare_fields
    filled = f" OR array_join(slice(cells, {width + 1}, {spare}), '') != ''" if spare else ""
    return f"(size(cells) > {width + spare}{filled})"


def _unquoted(layout: Dialect, cell: str) -> str:
    if not layout.quote:
        return f"nullif({cell}, '')"
    inner = f"substr({cell}, 2, length({cell}) - 2)"
    if layout.escape == "\\":
        escaped = literal(rf"\\([\\{grammar.code(layout.quote)}])")
        inner = f"regexp_replace({inner}, {escaped}, {literal('$1')})"
    else:
        inner = f"replace({inner}, {literal(layout.quote * 2)}, {literal(layout.quote)})"
    return f"CASE WHEN startswith({cell}, {literal(layout.quote)}) THEN {inner} WHEN {cell} != '' THEN {cell} END"


def checked_json(records: DataFrame, *, limited: bool) -> DataFrame:
    """The records without outer spaces, failing at one that is not one JSON object, or is nested too deeply."""
    text = f"btrim(text, {literal(' ' + chr(9))})"
    failure = sql_failure("path", literal(NOT_AN_OBJECT), "left(text, 80)")
    # Spark's parsers stop after the first value, and would drop any that follow it.
    finite = "replace(replace(text, 'NaN', '0'), 'Infinity', '0')"  # Python writes these, and Spark reads them
    alone = " OR ".join(f"json_array_length(concat('[', {form}, ']')) = 1" for form in ("text", finite))
    valid = f"startswith({text}, '{{') AND endswith({text}, '}}') AND ({alone})"
    checked = f"if({valid}, {text}, {failure})"
    if limited:
        checked = f"if({_is_too_deep()}, {sql_failure('path', literal(TOO_DEEP))}, {checked})"
    return records.selectExpr("id", "f", "path", f"{checked} AS text")


def _is_too_deep() -> str:
    """SQL for whether a record is nested too deeply. Once the depth has passed the limit, it stays there."""
    many = f"octet_length(text) - octet_length(replace(replace(text, '{{'), '[')) > {MAX_DEPTH}"
    not_brackets = literal(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"|[^"\[\]{}]++')
    step = f"(depth, c) -> if(depth > {MAX_DEPTH}, depth, depth + if(c IN ('[', '{{'), 1, -1))"
    return f"({many} AND aggregate(split(regexp_replace(text, {not_brackets}, ''), ''), 0, {step}) > {MAX_DEPTH})"


def parse_json(records: DataFrame, schema: StructType, options: TextOptions, *, verbatim: bool) -> SparkRows:
    """Columns of `schema`, failing at a value that does not fit it."""
    patterns = {"dateFormat": options.date_format, "timestampFormat": options.timestamp_format}
    formats = {name: pattern for name, pattern in patterns.items() if pattern}
    full = StructType([*schema.fields, StructField(_CORRUPT, StringType())])
    inner = [f"c{at}" for at in range(len(schema))]
    parsed = records.select(
        "*", F.inline(F.array(F.from_json("text", full, formats | {"columnNameOfCorruptRecord": _CORRUPT})))
    )
    parsed = parsed.toDF(*records.columns, *inner, "corrupt")
    fits = "corrupt IS NULL"
    times = [field for field in schema if is_whole_time("", field.dataType, options)]
    if times and not verbatim:  # Spark reads these as loosely as it casts. An instant may be a count of seconds
        as_text = F.from_json("text", StructType([StructField(field.name, StringType()) for field in times]))
        texts = [f"t{at}" for at in range(len(times))]
        parsed = parsed.select("*", F.inline(F.array(as_text))).toDF(*parsed.columns, *texts)
        for text, field in zip(texts, times, strict=True):
            is_instant = isinstance(field.dataType, TimestampType)
            seconds = f" OR {text} RLIKE '^-?([0-9]{{1,3}}|[0-9]{{5,}})$'" if is_instant else ""
            fits += f" AND ({text} IS NULL OR {is_whole_time(text, field.dataType, options)}{seconds})"
    misfit = sql_failure("path", literal(DOES_NOT_FIT), "left(text, 200)")
    parsed = parsed.where(f"if({fits}, true, {misfit})")
    return SparkRows(
        parsed.selectExpr("id", "f", "path", *inner, *(["text AS raw"] if verbatim else [])), tuple(schema.fields)
    )


def parse_members(cells: DataFrame, names: Sequence[str], schema: StructType | None, options: TextOptions) -> SparkRows:
    """Typed columns from JSON members, whose values c0, c1, ... are as they were written."""
    values = {name: f"v{at}" for at, name in enumerate(names)}
    cells = cells.selectExpr("id", "f", "path", *(f"c{at} AS v{at}" for at in range(len(names))))
    records, verbatim = _as_records(cells, values), schema is None
    if schema is None:
        kinds = frames.hold(cells.selectExpr(*map(_stand_in, values.values())).distinct())
        try:
            schema = json_schema(_as_records(kinds, values))
        finally:
            jvm.release(kinds)
        plain = [_plain_value(values[field.name], field.dataType.simpleString()) for field in schema]
        if all(plain):
            columns = (f"{value} AS c{at}" for at, value in enumerate(plain))
            return SparkRows(records.selectExpr("id", "f", "path", *columns, "text AS raw"), tuple(schema.fields))
    return parse_json(records.select("id", "f", "path", "text"), schema, options, verbatim=verbatim)


def _as_records(cells: DataFrame, values: Mapping[str, str]) -> DataFrame:
    found = (f"concat({literal(json.dumps(name) + ':')}, nullif({value}, ''))" for name, value in values.items())
    return cells.selectExpr("*", f"concat('{{', concat_ws(',', {', '.join(found)}), '}}') AS text")


def _stand_in(value: str) -> str:
    """One value for all those of its type, so that the schema can be inferred from a few records."""
    number = f"{value} >= '-' AND {value} < ':'"
    whole = f"octet_length({value}) < 19 AND NOT contains({value}, 'e') AND NOT contains({value}, 'E')"
    integer = f"if(octet_length({value}) > 15 AND abs(bigint({value})) >= {LONG_INTEGER}, '{LONG_INTEGER}', '0')"
    return (
        f"""CASE WHEN startswith({value}, '"') THEN '"a"' """
        f"WHEN {number} AND contains({value}, '.') THEN '0.5' "
        f"WHEN {number} AND {whole} AND {value} != '-Infinity' THEN {integer} ELSE {value} END AS {value}"
    )


def _plain_value(value: str, kind: str) -> str | None:
    """SQL that spares most values of the common types Spark's JSON parser."""
    if kind == "string":
        quoted = f"""startswith({value}, '"') AND NOT contains({value}, {literal(chr(92))})"""
        parsed = f"""from_json(concat('{{"v":', {value}, '}}'), 'v string').v"""
        plain = f"WHEN {quoted} THEN substr({value}, 2, length({value}) - 2) ELSE {parsed}"
    elif kind in ("bigint", "double", "boolean"):
        plain = f"ELSE CAST({value} AS {kind})"
    else:
        return None
    return f"CASE WHEN {value} = '' OR {value} = 'null' THEN NULL {plain} END"
