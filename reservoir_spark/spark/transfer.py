"""Arrow tables between a client of Spark Connect and its server."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType


def downloaded(frame: DataFrame) -> Generator[pa.Table, None, None]:
    """A frame's rows in order, a table at a time. The public ways give all at once, or Python's objects."""
    remote: Any = frame
    client = remote.sparkSession.client
    no_observations: list[Any] = [] if is_client_of_3() else [{}]
    with closing(client.to_table_as_iterator(remote._plan.to_proto(client), *no_observations)) as answers:
        yield from (answer for answer in answers if isinstance(answer, pa.Table))


def uploaded(spark: SparkSession, table: pa.Table, schema: StructType) -> DataFrame:
    """A frame of a table's rows. They are part of its plan, so no action can see others.

    `createDataFrame` sends much data only once. But it casts the table, which fails for some nested nulls, and in
    Spark 3.5 it takes none.
    """
    if not len(table):
        return spark.createDataFrame([], schema)
    with suppress(pa.ArrowInvalid):
        if not is_client_of_3():
            return spark.createDataFrame(table, schema)
    from pyspark.sql.connect import dataframe, plan

    remote: Any = dataframe.DataFrame
    relation = plan.LocalRelation(table.combine_chunks(), schema.json())
    return cast(DataFrame, remote.withPlan(relation, spark) if is_client_of_3() else remote(relation, spark))


def is_client_of_3() -> bool:
    """Whether the client is that of Spark 3.5. A platform's own has a version number of its own."""
    from pyspark.sql.connect.dataframe import DataFrame

    return not hasattr(DataFrame, "toArrow")
