"""S3 as it behaves under load, and what a sample costs in requests."""

import gzip
import itertools
from collections import Counter
from pathlib import Path

import pytest

from reservoir_spark import ClusterError, InputError, sample_files
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.spark.hadoop import HadoopFileSystem, _entry
from tests.helpers import column, configured, rows, use_tasks

NATIVE = "aws-sdk-cpp"


def is_past_the_probe(head):
    return NATIVE in head and head.startswith("GET") and "bytes=0-0" not in head


@pytest.fixture
def put(s3):
    return lambda key, data, bucket="data": s3.client.put_object(Bucket=bucket, Key=key, Body=data)


@pytest.fixture(scope="module")
def contents(copies):
    found = {
        f: next(Path(copies["local"].removeprefix("file:"), f).glob("part-*")).read_bytes() for f in ("csv", "parquet")
    }
    return found | {"csv.gz": gzip.compress(found["csv"], 1)}


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
def test_throttling_resets_and_cut_answers_do_not_change_the_rows(spark, s3, put, contents, monkeypatch, suffix):
    put(f"rough.{suffix}", contents[suffix])
    clean = rows(sample_files(spark, f"s3a://data/rough.{suffix}", 10, seed=1))
    native = itertools.chain(["throttle"] * 4, itertools.cycle([None, "cut", None, "reset", None, "throttle", None]))
    hadoop, met = itertools.cycle(["throttle", None, None, "reset", None, None, "cut", None, None]), Counter()

    def fault(head):
        met[NATIVE in head, kind := next(native if NATIVE in head else hadoop)] += 1
        return kind

    monkeypatch.setattr(s3.meter, "fault", fault)
    drawn = sample_files(spark, f"s3a://data/rough.{suffix}", 10, seed=1)
    assert (rows(drawn), drawn.population, drawn._record.reader) == (clean, 200_000, "native")
    assert all(met[True, kind] for kind in ("throttle", "reset", "cut"))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_store_that_never_recovers_is_named_and_the_file_is_not_blamed(spark, s3, put, contents, monkeypatch, suffix):
    put(f"down.{suffix}", contents[suffix])
    monkeypatch.setattr(s3.meter, "fault", lambda head: "throttle" if is_past_the_probe(head) else None)
    with configured(spark, {"fs.s3a.retry.throttle.limit": "2"}), pytest.raises(ClusterError) as caught:
        sample_files(spark, f"s3a://data/down.{suffix}", 10)
    assert caught.match("the store failed 3 times.*AWS Error")
    assert "Repair" not in str(caught.value)


def test_spark_tries_a_task_again_when_the_retries_run_out(spark, s3, put, contents, monkeypatch):
    put("again.csv", contents["csv"])
    use_tasks(monkeypatch)
    faults = iter(["throttle"] * 3)
    monkeypatch.setattr(s3.meter, "fault", lambda head: next(faults, None) if is_past_the_probe(head) else None)
    with configured(spark, {"fs.s3a.retry.throttle.limit": "1"}):
        drawn = sample_files(spark, "s3a://data/again.csv", 10)
    assert (drawn.population, drawn._record.reader, list(faults)) == (200_000, "native", [])


@pytest.mark.parametrize(("suffix", "k"), [("csv.gz", 10), ("csv", 10), ("csv", 60), ("csv", 5000)])
def test_text_takes_a_request_for_each_mib_at_most_and_a_few(spark, s3, put, contents, suffix, k):
    put(f"few.{suffix}", contents[suffix])
    _, requests = s3.meter.measure(lambda: sample_files(spark, f"s3a://data/few.{suffix}", k, seed=1))
    assert 0 < sum(r.endswith(f" /data/few.{suffix}") for r in requests) <= (len(contents[suffix]) >> 20) + 16


@pytest.fixture(scope="module")
def days(s3):
    in_threads(
        lambda n: s3.client.put_object(Bucket="data", Key=f"days/day={n:03}/a.csv", Body=b"n\n%d\n" % n), range(200)
    )


@pytest.mark.parametrize("glob", ["", "/*", "/day=*/*.csv", "/**/*.csv"])
def test_many_folders_take_few_listings(spark, s3, days, glob):
    found = []
    _, requests = s3.meter.measure(
        lambda: found.extend(column(sample_files(spark, f"s3a://data/days{glob}", 999), "n"))
    )
    assert found == [str(n) for n in range(200)]
    assert sum("list-type" in request for request in requests) < 40


def test_logs_and_tables_are_seen_in_a_flat_listing(spark, s3, put):
    s3.client.create_bucket(Bucket="lake")
    for key in ("a.csv", "sink/part-1.csv", "sink/part-2.csv", "z/p=1/a.parquet", "z/_delta_log/0.json"):
        put(key, b"n\n1\n", "lake")
    put("sink/_spark_metadata/0", b'v1\n{"path": "s3a://lake/sink/part-1.csv", "action": "add"}', "lake")
    assert [sample_files(spark, f"s3a://lake/{path}", 9).population for path in ("*.csv", "sink", "*/*.csv")] == [1] * 3
    for path in ("", "/*/*/*.parquet", "/z/p=1/a.parquet"):
        with pytest.raises(InputError, match=r"s3a://lake/z is a table"):
            sample_files(spark, f"s3a://lake{path}", 9)


@pytest.mark.parametrize("store", ["s3", "hdfs"])
def test_a_status_read_from_its_text_is_the_one_its_getters_give(spark, copies, monkeypatch, store):
    folder = f"{copies[store]}-names"
    system = HadoopFileSystem(spark, folder)
    for name in ("a b%é+", "x; isDirectory=true; modification_time=1; y; isSymlink=false}", "below/c"):
        system.write(f"{folder}/{name}", b"abc")
    expected = sorted(map(_entry, system._fs.listStatus(system._path(folder))), key=lambda entry: entry.path)
    monkeypatch.delattr(HadoopFileSystem, "_followed")  # the slow way
    found = system.entries(folder)
    assert len(system.files_below(folder)) == 3
    assert [e.is_folder or e for e in found] == [e.is_folder or e for e in expected] and len(found) == 3


def test_a_credentials_provider_that_the_jvm_shares_stays_open(spark, put):
    put("shared.csv", b"n\n1\n")
    with configured(spark, {"fs.s3a.aws.credentials.provider": "SharedProvider"}):
        assert sample_files(spark, "s3a://data/shared.csv", 1).population == 1
    assert spark._jvm.SharedProvider.create().resolveCredentials().accessKeyId() == "sample-access-key"
