"""A streaming query whose driver is killed after it publishes a given batch, before Spark records that batch."""

import os
import signal
import sys

from pyspark.sql import SparkSession

from reservoir_spark import stream_sink

folder, fatal = sys.argv[1], int(sys.argv[2])
sink = stream_sink(f"{folder}/out", 8, seed=1)


def dying(batch, number):
    sink(batch, number)
    print("published", number, flush=True)
    if number == fatal:
        os.kill(os.getppid(), signal.SIGKILL)  # under spark-submit, the parent is the driver's JVM
        os._exit(1)


lines = SparkSession.builder.getOrCreate().readStream.option("maxFilesPerTrigger", 1).text(f"{folder}/in")
writer = lines.writeStream.foreachBatch(dying).option("checkpointLocation", f"{folder}/checkpoint")
writer.trigger(availableNow=True).start().awaitTermination()
