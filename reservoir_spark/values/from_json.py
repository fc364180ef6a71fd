"""JSON records as typed columns, read as Spark's `from_json` reads them."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from reservoir_spark.core.identity import java_number, json_string
from reservoir_spark.core.names import spelt_as
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.types import FLOATS, INTEGERS, TIMES, Field, Schema, Type, family_of, fields_of, struct_of
from reservoir_spark.errors import InputError
from reservoir_spark.formats.arrow_types import ArrowColumn, arrow_schema, leaves_of, to_arrow
from reservoir_spark.formats.text.dialect import TextOptions
from reservoir_spark.formats.text.headers import NOT_AN_OBJECT
from reservoir_spark.formats.text.respelt_keys import has_other_spellings
from reservoir_spark.runtime.failures import unreadable_value
from reservoir_spark.values.arrays import bytes_of, joined_texts, whole
from reservoir_spark.values.from_text import numbers_in
from reservoir_spark.values.times import times_in

_AS_IN_ARROW = {*map(to_arrow, (*INTEGERS, "double", "boolean", "string"))}
_MINUS_ZERO = re.compile(rb"-0[,}\]\s]")
_NOT_FINITE = {"NaN": "nan", "Infinity": "inf", "+Infinity": "inf", "+INF": "inf", "-Infinity": "-inf", "-INF": "-inf"}


class MisfitError(InputError):
    """A JSON value does not fit its type."""

    def __init__(
        self, message: str = "a JSON record does not fit the types that its sample has. Draw it again"
    ) -> None:
        super().__init__(message)


class _Number(str):
    """A number as it was written."""

    @property
    def is_whole(self) -> bool:
        return self.lstrip("-").isdecimal()


_DECODE = json.JSONDecoder(
    parse_int=lambda text: _Number("0" if text == "-0" else text),
    parse_float=_Number,
    parse_constant=_Number,
    strict=False,
).decode


class JsonReading(NamedTuple):
    """How records are read. The `options` may have patterns of times."""

    options: TextOptions = TextOptions()

    def columns(self, records: ArrowColumn, schema: Schema) -> list[pa.Array]:
        """An array for each column of a schema. PyArrow reads the records if all their values have just those types."""
        records, fields = whole(records), arrow_schema(schema)
        if not schema:
            return []
        columns = None
        if len(records) and "map<" not in str(fields) and set(leaves_of(pa.struct(fields))) <= _AS_IN_ARROW:
            with suppress(pa.ArrowException):
                columns = _by_arrow(records, fields)
        lacking = [name for at, name in enumerate(fields.names) if not columns or columns[at].null_count]
        is_respelt = has_other_spellings(bytes(bytes_of(records)), lacking)
        if columns and not is_respelt:
            return columns
        try:
            objects = [*map(_DECODE, records.to_pylist())]
            objects = [_respelt(one, fields.names) for one in objects] if is_respelt else objects
            return list(self._array(objects, struct_of(schema)).flatten())
        except json.JSONDecodeError as error:
            raise InputError(f"the input{NOT_AN_OBJECT}{error.doc[:80]}") from None
        except UnicodeEncodeError as error:
            raise unreadable_value(f"the JSON text {error.object[:80]!a} is not valid Unicode") from None

    def _array(self, values: Sequence[Any], kind: Type) -> pa.Array:
        family, target = family_of(kind), to_arrow(kind)
        if isinstance(kind, str):
            return self._leaves(values, kind)
        if not set(map(type, values)) <= {type(None), list if family == "array" else dict}:
            raise MisfitError
        nulls = pa.array([value is None for value in values], pa.bool_())
        if family == "struct":
            objects = [value or {} for value in values]
            inner = [self._array([one.get(f.name) for one in objects], f.type) for f in fields_of(kind)]
            return pa.StructArray.from_arrays(inner, fields=list(target), mask=nulls)
        offsets = pa.array(np.cumsum([0, *(len(value or ()) for value in values)]), pa.int32())
        items = [item for value in values for item in value or ()]
        if family == "array":
            return pa.ListArray.from_arrays(offsets, self._array(items, kind["elementType"]), target, mask=nulls)
        members = self._array([item for value in values for item in (value or {}).values()], kind["valueType"])
        return pa.MapArray.from_arrays(offsets, self._array(items, kind["keyType"]), members, target, mask=nulls)

    def _leaves(self, values: Sequence[Any], kind: Type) -> pa.Array:
        family, kinds = family_of(kind), set(map(type, values)) - {type(None)}
        if family == "string" and not kinds <= {str}:
            values, kinds = [v if v is None or type(v) is str else _written(v) for v in values], {str}
        if not kinds or (family, kinds) in (("string", {str}), ("boolean", {bool})):
            return pa.array(values, to_arrow(kind))
        if family == "boolean" or not kinds <= {str, _Number} or (family in INTEGERS and str in kinds):
            raise MisfitError
        if family in FLOATS and str in kinds:
            values = [_NOT_FINITE.get(value, "") if type(value) is str else value for value in values]
        texts = pa.array(values, pa.string())
        if family in (*INTEGERS, *FLOATS) or (family == "decimal" and str not in kinds):
            found = numbers_in(texts, Notation.PLAIN, kind)
        elif family == "timestamp" and kinds == {_Number}:  # a count of seconds
            seconds = numbers_in(texts, Notation.PLAIN, "long").view(pa.timestamp("s", "UTC"))
            found = seconds.cast(to_arrow(kind))
        elif family in TIMES and kinds == {str}:
            pattern = self.options.date_format if family == "date" else self.options.timestamp_format
            found = times_in(texts, Field("", kind), None if family == "timestamp_ntz" else pattern)
        else:
            raise MisfitError
        if found.null_count > texts.null_count:
            raise MisfitError
        return found


def _respelt(record: Any, names: Sequence[str]) -> Any:
    """A record whose members are spelt as these names, where they differ only in letter case or in spaces."""
    return dict(zip(spelt_as(list(record), names), record.values(), strict=True)) if type(record) is dict else record


def _written(value: Any) -> str:
    """A value as Spark's parser writes it again."""
    if type(value) is _Number:
        text = value if value.is_whole else java_number(float(value))
        return text if text[-1].isdecimal() else f'"{text}"'
    if isinstance(value, dict):
        return "{" + ",".join(f"{json_string(name)}:{_written(inner)}" for name, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    return json_string(value) if isinstance(value, str) else json.dumps(value)


def _by_arrow(records: pa.Array, fields: pa.Schema) -> list[pa.Array]:
    from pyarrow import json as arrow_json

    data = bytes_of(joined_texts(records, "\n"))
    if pa.float64() in leaves_of(pa.struct(fields)) and _MINUS_ZERO.search(data):
        raise pa.ArrowInvalid("to Spark, the integer -0 has no sign")
    table = arrow_json.read_json(
        pa.BufferReader(pa.py_buffer(data)),
        arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
        arrow_json.ParseOptions(explicit_schema=fields, unexpected_field_behavior="ignore"),
    )
    table.validate(full=True)
    if len(table) != len(records):
        raise pa.ArrowInvalid("a line is not one record")
    return [whole(column) for column in table.cast(fields).columns]
