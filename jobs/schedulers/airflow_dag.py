"""Each day: sample the day, then merge the last seven daily samples into a sample of the week."""

from datetime import datetime, timezone

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG

HOME = "/opt/reservoir-spark"
SAMPLES = "s3a://my-bucket/samples"
WEEK = [f"{SAMPLES}/{{{{ macros.ds_add(ds, {-days}) }}}}" for days in range(7)]

with DAG("reservoir_spark", schedule="@daily", start_date=datetime(2026, 1, 1, tzinfo=timezone.utc)) as dag:
    day = SparkSubmitOperator(
        task_id="sample_day",
        application=f"{HOME}/jobs/sample.py",
        application_args=["--config", f"{HOME}/conf/sample.toml", "--set", "date={{ ds }}"],
        retries=2,
    )
    week = SparkSubmitOperator(
        task_id="merge_week",
        application=f"{HOME}/jobs/merge.py",
        application_args=[*WEEK, "-o", f"{SAMPLES}/week", "--mode", "overwrite"],
    )
    day.set_downstream(week)
