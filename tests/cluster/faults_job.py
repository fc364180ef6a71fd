"""Sent to the cluster by spark-submit, with speculation on. Each scenario asserts, then prints its name."""

import sys
import time
import uuid
from unittest.mock import patch

from pyspark import TaskContext
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from reservoir_spark import ClusterError, open_sample, sample, sample_files
from reservoir_spark.api.on_demand import spark_engine
from reservoir_spark.executors import task_executor
from reservoir_spark.executors.spark_workers import SparkWorkers
from reservoir_spark.frames import reservoirs
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.sampling import draw
from reservoir_spark.spark import jvm

source, out = sys.argv[1:]
spark = SparkSession.builder.getOrCreate()
context = spark.sparkContext
context.setLogLevel("OFF")


def first_attempt_fails(value=True):
    assert TaskContext.get().attemptNumber(), "injected failure"
    return value


def killing_executors_once(function):
    calls = []

    def wrapper(*args):
        if not calls:
            inner = context._jsc.sc()
            ids = inner.getExecutorIds()
            calls.extend(ids.apply(at) for at in range(ids.size()))
            for executor in calls:
                inner.killAndReplaceExecutor(executor)
            while any(inner.getExecutorIds().contains(executor) for executor in calls):
                time.sleep(0.2)
        return function(*args)

    return wrapper


spark_engine.DRIVER_BYTES = task_executor.CACHED_ON_DRIVER_BYTES = -1  # the tasks do all the work
plain, filtered = {"seed": 1}, {"seed": 1, "where": "id % 2 = 0"}
clean = {str(how): sample_files(spark, source, 50, **how).df.collect() for how in (plain, filtered)}

flaky = F.udf(first_attempt_fails, "boolean").asNondeterministic()
checkpoint, run, public = jvm.checkpoint, SparkWorkers.map, SparkRows.public
with (
    patch.object(jvm, "checkpoint", lambda frame: checkpoint(frame.where(flaky()))),
    patch.object(SparkWorkers, "map", lambda s, f, *rest: run(s, lambda item: first_attempt_fails(f(item)), *rest)),
    patch.object(SparkRows, "public", lambda rows: public(rows).where(flaky())),
):
    sample_files(spark, source, 50, **plain).write(out)
    assert sample_files(spark, source, 50, **filtered).df.collect() == clean[str(filtered)]
assert open_sample(spark, out).df.collect() == clean[str(plain)]
print("survived failed tasks")


def unsteady(index, _):
    attempt = TaskContext.get().attemptNumber()
    time.sleep(6 * (index == 0 and attempt == 0))  # a straggler, so that a second attempt runs beside it
    return [(index, attempt, uuid.uuid4().hex) for _ in range(100 + attempt)]


changing = spark.createDataFrame(context.parallelize([], 4).mapPartitionsWithIndex(unsteady), "p int, a int, u string")
for limit in (reservoirs.PACKED_BYTES, -1):
    with patch.object(reservoirs, "PACKED_BYTES", limit):
        drawn = sample(changing, 200)
    found = drawn.df.collect()
    attempts = {(row.p, row.a) for row in found}
    assert (len(set(found)), len(attempts), drawn.population) == (200, 4, sum(100 + a for _, a in attempts))
    assert any(attempt for _, attempt in attempts), "no speculative attempt won"
print("survived speculation")

with patch.object(draw, "method_of", killing_executors_once(draw.method_of)):
    assert sample_files(spark, source, 50, **plain).df.collect() == clean[str(plain)]
held = sample(spark.range(100), 5)
with patch.object(draw, "method_of", killing_executors_once(draw.method_of)):  # they now hold the ids of the matches
    assert sample_files(spark, source, 50, **filtered).df.collect() == clean[str(filtered)]
try:
    held.write(f"{out}-lost")
except ClusterError as error:
    assert "executor was lost" in str(error), error
    print("survived lost executors")
