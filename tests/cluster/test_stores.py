import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from reservoir_spark import ClusterError, sample_files, update
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.spark.hadoop import HadoopLocations
from tests.cluster import services
from tests.helpers import column, configured, rows, use_tasks
from tests.saved.crashes import Killed, crash_a_split_at_every_step, crash_at_every_step, die_at, overlap_two_runs


@pytest.fixture(params=["hdfs", "s3"])
def out(request, hdfs):
    return f"{hdfs if request.param == 'hdfs' else 's3a://data'}/{request.node.originalname}"


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_seed_gives_the_same_rows_on_every_store(spark, copies, format, monkeypatch):
    expected = rows(sample_files(spark, f"{copies['local']}/{format}", 20, seed=1))
    use_tasks(monkeypatch)
    for root in (copies["hdfs"], "/in", copies["s3"], "s3://data/in"):  # a bare path goes to fs.defaultFS
        drawn = sample_files(spark, f"{root}/{format}/*", 20, seed=1)
        assert (rows(drawn), drawn.population, drawn._record.fallback_reason) == (expected, 200_000, None)
    for root in (copies["hdfs"], copies["s3"]):
        assert sample_files(spark, f"{root}/{format}", 20, reader="spark").population == 200_000


@pytest.mark.parametrize(("source", "target"), [("hdfs", "s3"), ("s3", "hdfs")])
def test_from_one_store_to_the_other(spark, cli, copies, source, target):
    out = f"{copies[target]}-sample"
    log = cli("sample", f"{copies[source]}/csv", "-k", 50, "-o", out).err
    manifest = HadoopLocations(lambda: spark).of(out).read(f"{out}/_MANIFEST").decode()
    assert spark.read.csv(out, header=True, multiLine=True).count() == json.loads(manifest)["size"] == 50
    assert services.SECRET not in log + manifest
    assert "contains the input" in cli("sample", f"{copies[source]}/csv", "-k", 1, "-o", copies[source], status=1).err


def test_a_listing_of_more_than_a_thousand_objects(spark, s3):
    in_threads(lambda n: s3.client.put_object(Bucket="data", Key=f"many/{n:04}.csv", Body=b"n\n%d\n" % n), range(1100))
    with configured(spark, {"fs.s3a.paging.maximum": "1000"}):
        assert column(sample_files(spark, "s3a://data/many", 2000), "n") == [str(n) for n in range(1100)]


@pytest.mark.parametrize(("format", "bound"), [("parquet", 0.2), ("csv", 1.2)])
def test_few_bytes_leave_the_store(spark, s3, copies, format, bound):
    data = next(Path(copies["local"].removeprefix("file:"), format).glob("part-*")).read_bytes()
    s3.client.put_object(Bucket="data", Key=f"unread.{format}", Body=data)  # S3A caches what other tests have read
    sent, _ = s3.meter.measure(lambda: sample_files(spark, f"s3a://data/unread.{format}", 10, seed=1))
    assert 0 < sent < bound * len(data)


def test_a_crash_at_any_step_leaves_a_whole_sample(spark, out, monkeypatch):
    crash_at_every_step(spark, out, monkeypatch)


def test_a_crash_at_any_step_leaves_the_parts_of_one_split(spark, out, monkeypatch):
    crash_a_split_at_every_step(spark, out, monkeypatch, stride=3)


def test_two_runs_never_mix_their_files(spark, out):
    overlap_two_runs(spark, out)


def test_a_killed_update_counts_nothing_twice(spark, out, monkeypatch):
    system = HadoopLocations(lambda: spark).of(out)
    for day, step in enumerate([2, 6]):
        system.write(f"{out}/in/{day}.csv", b"n\n%d\n" % day)
        with monkeypatch.context() as patch, pytest.raises(Killed):
            die_at(step, system, patch)
            update(spark, f"{out}/in", 9, output=f"{out}/out")
        update(spark, f"{out}/in", 9, output=f"{out}/out")
    system.delete(f"{out}/in/0.csv")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        die_at(5, system, patch)
        update(spark, f"{out}/in", 9, output=f"{out}/out", follow=True)
    system.write(f"{out}/in/2.csv", b"n\n2\n")
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(update, spark, f"{out}/in", 9, output=f"{out}/out", follow=True) for _ in range(2)]
    assert [column(run.result(), "n") for run in runs] == [["1", "2"]] * 2


@pytest.mark.parametrize("fault", ["secret", "bucket", "endpoint"])
def test_a_wrong_setting_names_the_cause(spark, fault):
    name, value, phrase = {
        "secret": ("secret.key", "not-the-secret", "refused the credentials"),
        "bucket": ("path.style.access", "true", "bucket does not exist"),
        "endpoint": ("endpoint", f"http://{services.HOST}:{services.free_port()}", "does not answer"),
    }[fault]
    with configured(spark, {f"fs.s3a.bucket.{fault}.{name}": value}), pytest.raises(ClusterError, match=phrase):
        sample_files(spark, f"s3a://{fault}/in", 1)
