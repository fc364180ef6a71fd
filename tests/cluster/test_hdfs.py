import pytest

from reservoir_spark import InputError, sample_files, update
from reservoir_spark.spark.hadoop import HadoopLocations
from tests.helpers import column, configured, use_tasks


def lines(numbers):
    return "".join(f"{n}\n" for n in numbers).encode()


@pytest.fixture
def store(spark, hdfs):
    """Hadoop's client, and its class for paths."""
    path = spark._jvm.org.apache.hadoop.fs.Path
    return path(hdfs).getFileSystem(spark._jsc.hadoopConfiguration()), path


@pytest.fixture
def put(spark, hdfs):
    return lambda path, data: HadoopLocations(lambda: spark).of(hdfs).write(hdfs + path, data)


def test_a_file_that_is_open_for_writing_is_refused_or_left_for_later(spark, cli, hdfs, store, put):
    system, path = store
    put("/open/day=1/a.txt", lines(range(10)))
    put("/open/day=2/b.txt", lines(range(10, 10_010)))
    writer = system.append(path("/open/day=2/b.txt"))
    writer.write(lines(range(10_010, 20_010)))
    writer.hflush()
    with configured(spark, {"fs.viewfs.mounttable.default.link./data": f"{hdfs}/open"}):
        for root in ("/open", "viewfs:///data/*/*.txt"):
            with pytest.raises(InputError, match=r"b\.txt is still open for writing.*--skip-open-files"):
                sample_files(spark, root, 5)
    assert sample_files(spark, "/open", 5, where="day = 1").population == 10
    log = cli("sample", f"{hdfs}/open", "-k", 5, "--skip-open-files").err
    assert "b.txt is still open for writing, and left for a later run" in log and "5 of 10 rows" in log
    with pytest.raises(InputError, match="no finished file"):
        sample_files(spark, "/open/day=2", 5, skip_open_files=True)

    def nightly():
        drawn = update(spark, "/open", 5, output="/open-sample", skip_open_files=True)
        return drawn.population, len(drawn.notes)

    assert [nightly(), nightly()] == [(10, 1), (10, 1)]
    writer.close()
    assert nightly() == (20_010, 0)
    writer = system.append(path("/open/day=1/a.txt"))
    with pytest.raises(InputError, match=r"a\.txt is still open"):
        update(spark, "/open", 5, output="/open-sample")
    writer.close()


def test_a_principal_in_a_path_is_no_password(cli, spark, hdfs, put):
    put("/user/alice@CORP.COM/a.txt", lines([7]))
    home = f"{hdfs}/user/alice@CORP.COM"
    assert f"to {home}/out" in cli("sample", f"{home}/a.txt", "-k", 1, "-o", f"{home}/out").err


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_an_input_partly_in_an_encryption_zone_goes_to_sparks_reader(spark, store, format, monkeypatch):
    system, path = store
    system.mkdirs(path(f"/zones/{format}/b"))
    system.createEncryptionZone(path(f"/zones/{format}/b"), "zone")
    for at, name in enumerate("abc"):
        spark.range(at, at + 1, 1, 1).write.save(f"/zones/{format}/{name}/in", format, header=True)
    assert list(map(int, column(sample_files(spark, f"/zones/{format}", 9), "id"))) == [0, 1, 2]  # by the driver
    use_tasks(monkeypatch)
    drawn = sample_files(spark, f"/zones/{format}", 9)
    assert sorted(map(int, column(drawn, "id"))) == [0, 1, 2]
    assert "encryption zone" in drawn._record.fallback_reason
