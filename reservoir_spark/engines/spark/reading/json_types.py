"""The types of JSON members, on Spark. They are those that it infers, but text wherever one would change a value."""

from __future__ import annotations

import json

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from reservoir_spark.core.sql import literal
from reservoir_spark.core.types import Type, array_of, family_of, fields_of, struct_of
from reservoir_spark.spark import jvm, sessions

_MARKED = "\0long integers"
_LONG_INTEGER = r"-?(?:[0-9]{17,}|9[0-9]{15})"  # from `identity.LONG_INTEGER` on
_ANY_NUMBER = r"[-+0-9NI][\w.+-]*"


def json_schema(records: DataFrame) -> StructType:
    """The schema that fits some records. A member is text if it has mixed types, or long integers beside fractions.

    To Spark's inference "" is null, though its parser then refuses it for a number; so it is shown other text.
    A record with long integers is shown once more, inside a member of ours, with `true` for each and no other number.
    """
    if jvm.is_connect(records.sparkSession):
        from reservoir_spark.engines.spark.connect.json_shapes import schema_of

        return StructType.fromJson(struct_of(schema_of(records)))
    filled = f"""if(contains(text, '""'), {_replaced("text", '""', '"a"')}, text) AS text"""
    marked = _replaced(_replaced("text", _LONG_INTEGER, "true"), _ANY_NUMBER, "null")
    again = f"concat({literal('{' + json.dumps(_MARKED) + ':')}, {marked}, '}}')"
    texts = records.selectExpr(filled).selectExpr(
        f"explode(if(text RLIKE '[0-9]{{16}}', array(text, {again}), array(text))) AS text"
    )
    inferred = jvm.infer_json_schema(sessions.private(records.sparkSession, sessions.CASE_SENSITIVE), texts)
    fields = fields_of(inferred.jsonValue())
    marks = next((field.type for field in fields if field.name == _MARKED), "void")
    return StructType.fromJson(_with_text_at(marks, struct_of(field for field in fields if field.name != _MARKED)))


def _replaced(text: str, value: str, by: str) -> str:
    """SQL that replaces each value of a pattern. A match within a string leaves it a string."""
    pattern = rf"([:,\[]\s*){value}(?=\s*[,\]}}])"
    return f"regexp_replace({text}, {literal(pattern)}, {literal('$1' + by)})"


def _with_text_at(marks: Type, kind: Type) -> Type:
    """A type with text in place of each double that is marked by a boolean."""
    families = family_of(marks), family_of(kind)
    if families == ("struct", "struct"):
        inner = {field.name: field.type for field in fields_of(marks)}
        return struct_of(f._replace(type=_with_text_at(inner.get(f.name, "void"), f.type)) for f in fields_of(kind))
    if families == ("array", "array"):
        return array_of(_with_text_at(marks["elementType"], kind["elementType"]))
    return "string" if families == ("boolean", "double") else kind
