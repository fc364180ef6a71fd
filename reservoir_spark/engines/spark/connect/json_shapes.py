"""The schema of JSON records through Spark Connect, which cannot infer one from a column of text."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from reservoir_spark.core.types import Schema
from reservoir_spark.errors import InputError
from reservoir_spark.executors.spark_workers import Executors
from reservoir_spark.formats.text.json_schema import JsonShape, shape_of_piece
from reservoir_spark.runtime.failures import NotNativeError, on_executor, short_errors
from reservoir_spark.spark.transfer import downloaded


def schema_of(records: DataFrame) -> Schema:
    """The members of each record's `text`, as the local engine finds them: on the executors, or else on the client."""

    def shapes_in(batches: Iterable[Any]) -> Iterator[Any]:
        with on_executor():
            yield pa.record_batch({"shape": [pickle.dumps(_shape_of(batches))]})

    texts = records.select("text")
    try:
        with short_errors():
            if Executors(records.sparkSession).run_our_code():
                shapes = [pickle.loads(row[0]) for row in texts.mapInArrow(shapes_in, "shape binary").collect()]
            else:
                shapes = [_shape_of(downloaded(texts))]
        return JsonShape.joined(shapes).schema()
    except NotNativeError as doubt:
        raise InputError(f"through Spark Connect, the members' types are not known: {doubt}. Give --schema") from None


def _shape_of(batches: Iterable[Any]) -> JsonShape:
    return shape_of_piece(lambda some: (batch["text"].cast(pa.binary()).to_pylist() for batch in some), batches)
