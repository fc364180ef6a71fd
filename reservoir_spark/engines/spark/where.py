"""`--where`: pruning partition folders, and filtering rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np
from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.types import StringType, StructField

from reservoir_spark.catalog.snapshot import InputFile, partition_keys
from reservoir_spark.core.condition import Term, check_quotes, terms_of, with_nulls_for_absent, without_stars
from reservoir_spark.core.names import find_columns, matches
from reservoir_spark.engines.sources import Pruned
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.files import SparkFiles
from reservoir_spark.engines.spark.hadoop import HadoopLocations
from reservoir_spark.engines.spark.reading import peek
from reservoir_spark.engines.spark.reading.frame_reader import with_file_values
from reservoir_spark.engines.spark.rows import SparkRows, type_sql
from reservoir_spark.engines.spark.sessions import as_written
from reservoir_spark.engines.spark.text_numbers import with_numbers
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.runtime.failures import cause_of

Texts = tuple[str | None, ...]


def filtered(rows: SparkRows, where: str, notes: list[str]) -> SparkRows:
    """The rows for which the condition holds. What the user should know of its reading is added to `notes`."""
    theirs = dict(zip(rows.columns, rows.names, strict=True))
    named = rows.frame.toDF(*(theirs.get(name, f"\0{name}") for name in rows.frame.columns))
    terms = terms_of(without_stars(with_nulls_for_absent(where, rows.schema) if rows.is_partial else where, rows.names))
    settings = (f"spark.sql.ansi.{name}" for name in ("doubleQuotedIdentifiers", "enabled"))
    if not ('"' in where and all(rows.frame.sparkSession.conf.get(name) == "true" for name in settings)):
        notes += [note for term in terms for note in check_quotes(term, rows.names)]
    try:
        for term in terms:
            named = named.where(as_written(named.sparkSession, with_numbers(term, rows, notes)))
        return rows.on(named.toDF(*rows.frame.columns))
    except AnalysisException as error:
        for name in (name for term in terms for name in term.columns if "UNRESOLVED_COLUMN" in str(error)):
            find_columns(rows.schema, [name], "--where")
        raise UsageError(f"--where is not a valid SQL condition: {cause_of(error)}") from None


def prune_folders(
    locations: HadoopLocations, inputs: Inputs, is_known: Callable[[Sequence[InputFile]], bool]
) -> Pruned:
    """Leave out the files whose `key=value` folders cannot meet the condition.

    A file's own column comes before its folder's of the same name, so such a folder prunes only if the two agree.
    Files that `is_known` accepts have been through that before.
    """
    terms, keys = terms_of(inputs.settings.where or ""), partition_keys(inputs.files)
    used = [key for key in keys if any(term.is_only_on(keys) and matches(term.columns, key) for term in terms)]
    pruned = _by_folders(locations.spark, inputs, terms, keys)
    kept = set(pruned.files)
    some = peek.spread(pruned.files) + peek.spread([file for file in inputs.files if file not in kept])
    if not used or is_known(pruned.files) or not peek.may_have(locations, inputs, some, used):
        return pruned
    with closing(SparkFiles(locations, inputs)) as counted:
        differing = _contradicted(counted, used)
    pruned = _by_folders(locations.spark, inputs, terms, [key for key in keys if key not in differing])
    pruned.notes.extend(
        f"the files' own column {key!r} differs from their folders', and is the one used" for key in differing
    )
    return pruned


def _by_folders(spark: SparkSession, inputs: Inputs, terms: list[Term], keys: list[str]) -> Pruned:
    on_folders, notes = [term for term in terms if term.is_only_on(keys)], list[str]()
    on_rows = [term.text for term in terms if term not in on_folders]
    if not on_folders:
        return Pruned(inputs.files, on_rows, notes)
    folders = list(dict.fromkeys(file.partition for file in inputs.files))
    values = [tuple(dict(folder).get(key) for key in keys) for folder in folders]
    fields = [StructField(key, StringType()) for key in keys]
    met = meeting(spark, fields, values, [term.text for term in on_folders], notes)
    kept = {folder for folder, value in zip(folders, values, strict=True) if value in met}
    return Pruned([file for file in inputs.files if file.partition in kept], on_rows, notes)


def meeting(
    spark: SparkSession, fields: Sequence[StructField], values: Sequence[Texts], conditions: list[str], notes: list[str]
) -> set[Texts]:
    """Those values of these columns for which Spark finds all the conditions true."""
    texts = {f"c{at}": frames.strings(column) for at, column in enumerate(zip(*values, strict=True))}
    typed = (as_written(spark, f"CAST(c{at} AS {type_sql(f.dataType)}) AS c{at}") for at, f in enumerate(fields))
    rows = SparkRows(
        frames.from_arrays(spark, id=np.arange(len(values)), **texts).selectExpr("id", *typed), tuple(fields)
    )
    for condition in conditions:
        rows = filtered(rows, condition, notes)
    return {values[row["id"]] for row in rows.frame.select("id").collect()}


def _contradicted(counted: SparkFiles, keys: Sequence[str]) -> list[str]:
    """The keys that are also columns of the files, with other values there than their folders have."""
    own, files = counted.own_columns(), counted.inputs.files
    shared = {key: found[0] for key in keys if (found := matches(own.names, key))}
    if not shared:
        return []
    folders = {f"p{at}": [dict(file.partition).get(key) for file in files] for key, at in shared.items()}
    totals = []
    for at in shared.values():
        kind = own.fields[at].dataType
        same = f"c{at} <=> try_cast(p{at} AS {kind.simpleString()})" if isinstance(kind, T.AtomicType) else "false"
        totals += [F.expr(f"min({same}) AS same{at}"), F.expr(f"count(c{at}) AS n{at}")]
    found_in = with_file_values(own.frame, **folders).groupBy("f").agg(*totals).collect()

    def has(key: str, file: T.Row) -> bool:
        names = counted.reader.dialects[file["f"]].names if counted.reader.dialects else ()
        return bool(matches(names, key) if names else file[f"n{shared[key]}"])

    return [key for key, at in shared.items() if any(not f[f"same{at}"] and has(key, f) for f in found_in)]
