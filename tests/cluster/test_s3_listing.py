"""What a bucket's keys and answers mean for a listing, with Spark and with no JVM."""

import deltalake
import pyarrow as pa
import pytest

from reservoir_spark import ClusterError, InputError, SamplingError, sample_files, update
from reservoir_spark.filesystems import requests
from reservoir_spark.formats.settings import ReadSettings
from tests.helpers import configured, read_alone

IMPATIENT = {"fs.s3a.retry.limit": "1", "fs.s3a.retry.throttle.limit": "1", "fs.s3a.attempts.maximum": "1"}


@pytest.fixture(params=["local", "spark"])
def population(request, aws, monkeypatch):
    """A function from keys of the bucket to the number of rows there."""
    monkeypatch.setattr(requests, "_PAUSES", (0, 0))

    def count(*keys, **settings):
        paths = [f"s3a://data/{key}" for key in keys]
        if request.param == "local":
            return read_alone(paths, ReadSettings(**settings))[2].population
        with configured(spark := request.getfixturevalue("spark"), IMPATIENT):
            return sample_files(spark, paths, 1, **settings).population

    return count


@pytest.fixture(scope="module")
def table(s3, tmp_path_factory):
    """Its one partition has three rows, and the files of nine."""
    folder = tmp_path_factory.mktemp("delta")
    for _ in range(3):
        deltalake.write_deltalake(
            folder, pa.table({"n": [1, 2, 3], "p": [1] * 3}), partition_by=["p"], mode="overwrite"
        )
    s3.upload(folder, "looked/t")
    return "looked/t"


@pytest.mark.parametrize("fault", ["fail", "reset", "expire", "throttle"])
def test_a_look_for_a_table_that_fails_is_an_error(s3, table, population, monkeypatch, fault):
    monkeypatch.setattr(s3.meter, "fault", lambda head: fault if "_delta_log" in head else None)
    with pytest.raises(ClusterError):
        population(f"{table}/p=1")


def test_only_a_denial_means_no_table(s3, table, population, monkeypatch):
    with pytest.raises(InputError, match="is a table"):
        population(f"{table}/p=1")
    monkeypatch.setattr(s3.meter, "fault", lambda head: "deny" if "_delta_log" in head else None)
    assert population(f"{table}/p=1") == 9


def test_an_object_with_a_folders_name_hides_nothing(spark, s3, table, population):
    s3.put({"twin/day1/a.csv": "n\n1\n", "twin/day2": "", "twin/day2/a.csv": "n\n2\n3\n", table: ""})
    assert population("twin/day1", "twin/day2") == population("twin") == population("twin/day?") == 3
    assert spark.read.csv(["s3a://data/twin/day1", "s3a://data/twin/day2"], header=True).count() == 3
    assert population(table) == 3
    s3.put({"full/a.csv": "n\n1\n", "full/a.csv/b.csv": "n\n2\n"})
    assert population("full/a.csv") == population("full") == 2


def test_update_reads_below_such_an_object(spark, s3, tmp_path):
    s3.put({"grows/day1/a.csv": "n\n1\n", "grows/day2": "", "grows/day2/a.csv": "n\n2\n3\n"})
    days = ["s3a://data/grows/day1", "s3a://data/grows/day2"]
    assert [update(spark, days[:count], 9, output=f"file:{tmp_path}/out").population for count in (1, 2)] == [1, 3]


@pytest.mark.parametrize(("name", "key"), [("double", "a//b.csv"), ("dot", "a/./b.csv"), ("dots", "a/c/../b.csv")])
@pytest.mark.parametrize("twin", [[], ["a/b.csv"]])
def test_a_key_that_no_client_can_ask_for_is_named(s3, population, name, key, twin):
    folder = f"odd/{name}{len(twin)}"
    s3.put({f"{folder}/{key}": "n\n1\n" for key in ("x.csv", key, "hidden//_SUCCESS", *twin)})
    with pytest.raises(SamplingError, match=r"b\.csv.*//, /\./ or /\.\./.*Rename"):
        population(folder)
    assert population(folder, options={"pathGlobFilter": "x.csv"}) == 1


def test_a_glob_meets_such_a_key_too(s3, aws):
    s3.put({"globbed/a/x.csv": "n\n1\n", "globbed/a/./b.csv": "n\n1\n"})
    with pytest.raises(InputError, match=r"globbed/a/\./b\.csv cannot be read"):
        read_alone(["s3a://data/globbed/*/*.csv"], ReadSettings())


def test_a_keys_name_is_not_taken_for_the_stores_answer(s3, population, monkeypatch):
    s3.put({"NOT_FOUND/ACCESS_DENIED.csv": "n\n1\n"})
    faults = iter(["throttle", None] * 9)
    monkeypatch.setattr(s3.meter, "fault", lambda head: next(faults, None) if "aws-sdk-cpp" in head else None)
    assert population("NOT_FOUND/ACCESS_DENIED.csv") == 1
    assert len(list(faults)) < 17  # it met some
