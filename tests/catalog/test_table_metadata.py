"""Tables on the default install, which has no connector. tests/tables holds these routes to the connectors'."""

import base64
import json
import shutil
import sys
from collections import Counter
from contextlib import nullcontext
from datetime import date

import deltalake
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reservoir_spark import ClusterError, InputError, OutputError, sample, sample_files
from reservoir_spark.catalog import delta, table_libraries
from reservoir_spark.catalog.deleted import Deleted
from reservoir_spark.catalog.live_rows import surviving
from reservoir_spark.core.condition import one_sided, terms_of
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.runtime.failures import NeedsSparkError
from tests.helpers import column, manifest, read_alone, rows, types_of

PUBLISHED = {
    "basic-with-inserts-deletes-checkpoint": 41,
    "data-reader-map": 10,
    "dv-partitioned-with-checkpoint": 35,
    "table-with-columnmapping-mode-name": 6,
    "v2-checkpoint-parquet": 10,
}


@given(st.lists(st.integers(0, 19)))
def test_ranks_among_the_living_name_each_of_them_once(gone):
    """So a uniform subset of ranks is a uniform subset of the live rows."""
    deleted, living = Deleted.of(np.array(gone, np.int64)), sorted(set(range(20)) - set(gone))
    assert surviving(np.arange(20 - deleted.rows), deleted.numbers(Access().open)).tolist() == living


@pytest.mark.parametrize(
    ("where", "sides"),
    [
        ("t < '1'", ["t < '1'"]),
        ("'='=t", ["'=' >= t", "'=' <= t"]),
        ("t BETWEEN 1 AND 2", ["t >= 1", "t <= 2"]),
        *((where, []) for where in ("t NOT BETWEEN 1 AND 2", "t != 1", "hour(t) > 1", "t > u", "t = if(1 = 1, 1, 2)")),
    ],
)
def test_only_a_bare_comparison_prunes_by_a_range(where, sides):
    assert [" ".join(side.split()) for side in one_sided(terms_of(where)[0])] == sides


needs_vectors = pytest.mark.skipif(sys.version_info < (3, 11), reason="its deltalake shows no deletion vectors")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_vectors] * name.startswith("dv-")) for name in PUBLISHED]
)
def test_a_published_delta_table_needs_no_jar(session, data, tmp_path, name):
    drawn = sample_files(session, shutil.copytree(data / "delta" / name, tmp_path / name), 999)
    assert (len(drawn.to_arrow()), drawn.population, drawn._record.reader) == (
        PUBLISHED[name],
        PUBLISHED[name],
        "native",
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_any_release_of_deltalake_gives_the_right_count_or_none(data, tmp_path, name):
    """Python 3.10 has only releases that show no deletion vectors."""
    folder = shutil.copytree(data / "delta" / name, tmp_path / name)
    blind = name.startswith("dv-") and sys.version_info < (3, 11)
    with pytest.raises(NeedsSparkError, match=r"Python 3\.11") if blind else nullcontext():
        assert read_alone(folder, ReadSettings())[2].population == PUBLISHED[name]


@needs_vectors
def test_a_damaged_deletion_vector_is_an_error(session, data, tmp_path):
    source = data / "delta/dv-partitioned-with-checkpoint"
    folder = shutil.copytree(source, tmp_path / "t", copy_function=shutil.copyfile)
    for vector in folder.glob("*.bin"):
        vector.write_bytes(vector.read_bytes()[:-6] + bytes(6))
    with pytest.raises(InputError, match=r"deletion_vector_.*checksum"):
        sample_files(session, folder, 999)


def delete_inline(table, numbers):
    """A commit that gives the table's one file a deletion vector, held in the log itself."""
    actions = map(json.loads, (table / f"_delta_log/{0:020}.json").read_text().splitlines())
    add, data = next(action["add"] for action in actions if "add" in action), Deleted.of(np.array(numbers)).inline
    text = base64.b85encode(data, pad=True).decode().translate({b85: z85 for z85, b85 in delta._Z85.items()})
    vector = {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(data), "cardinality": len(numbers)}
    features = dict.fromkeys(("readerFeatures", "writerFeatures"), ["deletionVectors"])  # noqa: RUF024
    commit = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": vector}},
    ]
    (table / f"_delta_log/{1:020}.json").write_text("\n".join(map(json.dumps, commit)))


@needs_vectors
def test_no_design_brings_a_deleted_row_back(session, tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"n": range(30_000), "odd": [n % 2 for n in range(30_000)]}))
    delete_inline(tmp_path, range(0, 30_000, 2))
    designs = {"replace": True}, {"weight": "n"}, {"key": "n"}, {"where": "n > 0", "estimate_population": True}
    for design in designs:
        drawn = sample_files(session, tmp_path, 40, seed=1, **design)
        assert (column(drawn, "odd"), drawn.population) == ([1] * 40, 15_000)
    assert drawn._record.route == "search"


def test_the_manifest_has_the_version_and_the_report_reads_that_one(session, cli, tmp_path):
    table, days = tmp_path / "a table", [date(2026, 1, 1 + n % 3) for n in range(30)]
    deltalake.write_deltalake(table, pa.table({"n": range(30), "day": days}), partition_by=["day"])
    summary = cli("sample", table, "-k", 4, "--where", "day > '2026-01-01'", "-o", tmp_path / "out", "--json").out
    assert [json.loads(summary)[name] for name in ("population", "version", "reader")] == [20, 0, "native"]
    assert manifest(tmp_path / "out")["source"]["version"] == 0
    deltalake.DeltaTable(table).delete()
    cli("report", tmp_path / "out", "-o", tmp_path / "page.html", "--compare")
    assert "versionAsOf=0" in (tmp_path / "page.html").read_text()
    assert types_of(sample_files(session, table, 4)) == {"n": "int64", "day": "date32[day]"}
    with pytest.raises(InputError, match="has no version 9"):
        sample_files(session, table, 4, options={"versionAsOf": 9})


def test_without_the_extra_or_a_connector_the_error_names_both(spark, tmp_path, monkeypatch):
    deltalake.write_deltalake(tmp_path, pa.table({"n": [1]}))
    monkeypatch.setattr(table_libraries, "lacking", list)
    with pytest.raises(ClusterError, match=r"reservoir-spark\[delta\].*spark\.jars\.packages"):
        sample_files(spark, tmp_path, 1)


@pytest.mark.long
def test_a_catalog_without_atomic_replacement_says_so(spark, cli):
    spark.range(40).selectExpr("id", "id % 2 = 0 even").write.partitionBy("even").saveAsTable("evens")
    arguments = "evens", "--format", "table", "--output-table", "few"
    summary = json.loads(cli("sample", *arguments, "-k", 5, "--where", "even", "--json").out)
    assert (summary["population"], summary["fallback_reason"]) == (20, None)
    assert Counter(row.even for row in spark.table("few").collect()) == {True: 5}
    assert "exists" in cli("sample", *arguments, "-k", 3, status=1).err
    assert "left as it is" in cli("sample", *arguments, "-k", 3, "--mode", "ignore").err
    assert "absent for a moment" in cli("sample", *arguments, "-k", 3, "--mode", "overwrite").err
    with pytest.raises(OutputError, match="is the input"):
        sample(spark.table("few"), 1).write_table("FEW", "overwrite")
    with pytest.raises(OutputError, match="not an earlier sample"):
        sample(spark.range(1), 1).write_table("evens", "overwrite")
    cli("split", *arguments, "--into", "a=2,b=1")
    assert [spark.table(name).count() for name in ("evens", "few", "few_a", "few_b")] == [40, 3, 2, 1]
    assert len(set(column(sample_files(spark, "few", 9, format="table"), "id"))) == 3


@pytest.mark.parametrize("layout", ["PARTITIONED BY (p)", ""])
def test_a_stray_folder_in_a_table_is_counted_as_spark_counts_it(spark, tmp_path, layout):
    spark.sql(f"CREATE TABLE strayed (id BIGINT, p INT) USING parquet {layout} LOCATION '{tmp_path}'")
    try:
        spark.sql("INSERT INTO strayed SELECT id, id % 2 FROM range(0, 6, 1, 1)")
        spark.range(9, 12).write.parquet(f"{tmp_path}{'/p=1' if layout else ''}/backup")
        spark.catalog.refreshTable("strayed")
        drawn = sample_files(spark, "strayed", 99, format="table")
        assert sorted(rows(drawn)) == sorted(map(tuple, spark.table("strayed").collect()))
        assert (drawn.population, drawn._record.fallback_reason) == (6, None)
    finally:
        spark.sql("DROP TABLE strayed")


def test_an_empty_partition_value_of_delta_is_null(tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"n": [1, 2], "p": ["", "a"]}), partition_by=["p"])
    assert sorted(read_alone(tmp_path, ReadSettings())[1]) == [[1, None], [2, "a"]]
