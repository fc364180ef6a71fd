"""The session that every benchmark uses."""

import os
import sys

from pyspark.sql import SparkSession

SETTINGS = {"spark.driver.memory": "2g", "spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}


def start(extra=None):
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", AWS_EC2_METADATA_DISABLED="true", PYSPARK_PYTHON=sys.executable)
    if spark := SparkSession.getActiveSession():
        return spark
    spark = SparkSession.builder.master("local[2]").config(map=SETTINGS | (extra or {})).getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    return spark
