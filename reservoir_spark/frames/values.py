"""The values that a design reads, as SQL: the texts of groups and entities, and weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeVar

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from reservoir_spark.core import names
from reservoir_spark.core.design import Design
from reservoir_spark.core.names import BAD_WEIGHT_ADVICE, bad_weight
from reservoir_spark.core.sql import literal, quoted
from reservoir_spark.core.types import INTEGERS, Type, family_of
from reservoir_spark.frames.columns import FrameColumns
from reservoir_spark.frames.identity_sql import identity_sql, json_text_sql, text_identity_sql
from reservoir_spark.runtime.failures import sql_failure
from reservoir_spark.spark.sessions import as_written

Rows = TypeVar("Rows", bound=FrameColumns)


class SqlValues(NamedTuple):
    """The values of some `--by` or `--key` columns: SQL for their `sources` in the rows, and their types.

    Once they are `selected`, a frame has them as the `columns` v0, v1, ...
    """

    sources: list[str]
    types: list[Type]

    @property
    def columns(self) -> list[str]:
        """The names of the selected values."""
        return [f"v{at}" for at in range(len(self.sources))]

    @property
    def selected(self) -> list[str]:
        """SQL that gives the rows these values as `columns`."""
        return [f"{source} AS {column}" for source, column in zip(self.sources, self.columns, strict=True)]

    @property
    def same(self) -> Column:
        """The condition of a join of the rows with a frame that has the selected values."""
        pairs = zip(self.sources, self.columns, strict=True)
        return F.expr(" AND ".join(f"{source} <=> {column}" for source, column in pairs))

    @property
    def label(self) -> str:
        """SQL for a JSON array of the texts of the selected values."""
        return f"to_json(array({', '.join(self.texts)}))"

    def hash(self, subseed: int) -> str:
        """SQL for 64 bits that depend on those texts. Spark's hash passes over a null, so each is marked."""
        return f"xxhash64({subseed}L, {', '.join(f'{text} IS NULL, {text}' for text in self.texts)})"

    def lot(self, subseed: int) -> str:
        """SQL for the hash that is an entity's `lot`, as `values.identities.lots_of` describes it."""
        parts = []
        for column, kind, text in zip(self.columns, self.types, self.texts, strict=True):
            parsed = f"try_cast({text} AS BIGINT)"
            integer = f"bigint({column})" if kind in INTEGERS else f"if(string({parsed}) = {text}, {parsed}, NULL)"
            mark = f"CASE WHEN {integer} IS NOT NULL THEN 0 WHEN {column} IS NOT NULL THEN 1 ELSE 2 END"
            parts += [mark, integer, f"if({integer} IS NULL, {text}, NULL)"]
        return f"xxhash64({subseed}L, {', '.join(parts)})"

    @property
    def lasting_hash(self) -> str:
        """SQL for the hash that is `lasting`, as `Entities` have it."""
        return self.hash(0)

    @property
    def texts(self) -> list[str]:
        """SQL for the identities of the selected values."""
        return list(map(identity_sql, self.columns, self.types))


def values_of(rows: FrameColumns, wanted: Sequence[str], flag: str) -> SqlValues:
    """The columns or fields that a flag names, which must hold plain values. A text is taken by its identity."""
    columns = [names.check_plain(column, flag) for column in rows.find(wanted, flag)]
    sources = [_source(rows, column) for column in columns]
    kinds = (field.dataType for field in rows.frame.selectExpr(*sources).schema)
    # Under a collation, Spark says which texts are one.
    sources = [
        text_identity_sql(sql) if kind == StringType() else sql for sql, kind in zip(sources, kinds, strict=True)
    ]
    return SqlValues(sources, [column.field.type for column in columns])


def narrowed(rows: Rows, design: Design) -> Rows:
    """The rows with only what a design reads, each field as a column of its own and with no JSON text."""
    columns = rows.read_by(design)
    values = (f"{_source(rows, column)} AS c{at}" for at, column in enumerate(columns))
    return rows.only(columns).on(rows.frame.selectExpr("id", *values))


def _source(rows: FrameColumns, column: names.Column) -> str:
    """SQL for a value that a design reads. A number among the text of a JSON member gets its one spelling."""
    if column.field.type == "void":
        return "CAST(NULL AS STRING)"
    if not (rows.verbatim and column.field.type == "string"):
        return rows.sql_of(column)
    path = list(map(quoted, column.names))
    as_number = reduce(lambda kind, name: f"STRUCT<{name}: {kind}>", reversed(path), "DOUBLE")
    number = as_written(rows.frame.sparkSession, f"from_json(raw, {literal(as_number)}).{'.'.join(path)}")
    return json_text_sql(rows.sql_of(column), number)


def weight_of(rows: FrameColumns, name: str, flag: str = "--weight") -> str:
    """SQL for a weight or a cost as a double, failing at one that is negative, null or not finite."""
    found = names.check_numbers(rows.find([name], flag)[0], flag)
    column, is_text = rows.sql_of(found), family_of(found.field.type) == "string"
    weight = rows.notation.cast(column) if is_text else f"CAST({column} AS DOUBLE)"
    failure = sql_failure(
        literal(bad_weight(name, flag)),
        f"coalesce(CAST({column} AS STRING), 'null')",
        literal(BAD_WEIGHT_ADVICE),
        f"if({weight} IS NULL AND string({column}) RLIKE '[0-9]', {literal(f'. {rows.notation.advice}')}, '')",
    )
    return f"if({weight} >= 0 AND {weight} < double('inf'), {weight}, {failure})"
