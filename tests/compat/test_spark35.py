"""The main paths on Spark 3.5, with Delta, Iceberg and Avro. `make test-cluster` runs this in its own environment."""

import pyarrow as pa
import pyspark
import pytest

from reservoir_spark import InputError, open_sample, sample, sample_files
from tests.cli.test_command import test_catalog_tables_and_empty_files
from tests.cli.test_engines import test_every_type_that_spark_writes, test_what_pandas_pyarrow_and_duckdb_write
from tests.cluster import jars
from tests.conftest import SESSION
from tests.filesystems.test_codecs import (
    test_both_readers_find_the_codec_by_content,
    test_hadoops_blocks_are_read_whole_or_refused,
)
from tests.formats.test_orc import folder, test_every_type_is_fetched_natively
from tests.formats.test_parquet import by_spark, folders, test_generated_schemas_stay_native, way
from tests.formats.test_readers import (
    flat,
    test_a_seed_names_the_sample,
    test_a_text_column_of_numbers_compares_as_numbers,
    test_json_in_json_out_keeps_each_record,
    test_native_parquet_equals_sparks_when_sparse_and_when_dense,
    test_sparks_reader_gives_the_input,
    test_types_are_given_only_where_nothing_is_lost,
)
from tests.helpers import column
from tests.released import calls, record
from tests.released.test_promises import RELEASED, test_a_stored_sample_opens_whole
from tests.report.test_page import test_the_command_on_the_page_repeats_the_sample
from tests.runtime.test_sessions import (
    test_a_scan_is_split_alike_when_the_cores_change_between_counting_and_fetching,
    test_threads_that_share_a_session_leave_it_as_it_is,
)
from tests.sampling.test_designs import (
    test_null_is_a_group_and_small_groups_give_all,
    test_splits_are_disjoint_and_exact,
    trials,
)
from tests.sampling.test_frames import (
    form,
    test_every_type_and_name_comes_back_unchanged,
    test_many_winners_are_those_of_few,
    test_the_packs_of_wide_rows_differ_and_hash_alike,
)
from tests.sampling.test_identity import test_long_ids_beside_a_fraction_stay_apart, test_so_they_do_inside_a_member
from tests.sampling.test_nested import test_a_columns_own_name_wins_and_errors_name_the_fields
from tests.sampling.test_scans import lake, test_a_plain_scan_is_native_and_keeps_the_rows_of_its_seed
from tests.sampling.test_training import test_a_budget_ends_at_the_row_that_reaches_it_and_a_smaller_one_is_its_start
from tests.sampling.test_where import (
    test_a_value_that_could_be_misread_is_refused,
    test_the_filter_keeps_the_right_rows,
    test_times_that_lose_nothing_are_read,
)
from tests.saved.test_publish import (
    test_awkward_values_survive_each_format,
    test_names_that_differ_only_in_case_can_be_opened,
)
from tests.saved.test_update import (
    test_format_version_1_opens_and_merges,
    test_new_columns_become_nulls_and_other_types_are_refused,
)
from tests.subsets.test_on_spark import test_keys_that_outgrow_the_driver_are_joined_on_the_executors
from tests.tables import connectors
from tests.tables.test_histories import test_time_travel_and_a_commit_during_the_run
from tests.tables.test_output import test_a_sample_is_replaced_in_one_commit


@pytest.mark.parametrize("design", [{"by": "g"}, {"key": "user"}])
def test_a_large_sample_is_written_in_input_order(spark, large, tmp_path, design):
    drawn = sample_files(spark, calls.HERE / "inputs/parquet", fraction=0.9, **design)
    drawn.write(tmp_path / "out")
    numbers = column(open_sample(spark, tmp_path / "out"), "n")
    assert (numbers, len(numbers)) == (sorted(numbers), drawn.size)


@pytest.fixture
def on_each_engine():
    """The local engine does not depend on Spark's release, so only Spark's runs here."""


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    assert pyspark.__version__.startswith("3.5")
    more = f"org.apache.spark:spark-avro_2.12:{pyspark.__version__}", "org.apache.paimon:paimon-spark-3.5:0.9.0"
    settings = connectors.settings(tmp_path_factory.mktemp("warehouse"), jars.fetch(*more, transitive=False))
    paimon = "org.apache.paimon.spark.extensions.PaimonSparkSessionExtensions"
    settings |= connectors.FEW_TASKS | {
        "spark.sql.extensions": f"{paimon},{connectors.EXTENSIONS}",
        "spark.sql.catalog.paimon": "org.apache.paimon.spark.SparkCatalog",
        "spark.sql.catalog.paimon.warehouse": str(tmp_path_factory.mktemp("paimon")),
    }
    session = pyspark.sql.SparkSession.builder.master("local[2]").config(map=SESSION | settings).getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.mark.parametrize(("kind", "table"), [("delta", "default.d"), ("iceberg", "lake.i")])
def test_deleted_rows_stay_deleted(spark, kind, table):
    spark.sql(f"CREATE TABLE {table} USING {kind} AS SELECT * FROM range(6)")
    spark.sql(f"DELETE FROM {table} WHERE id < 4")
    folder = f"{spark.conf.get('spark.sql.warehouse.dir')}/{table[-1]}"
    assert sorted(column(sample_files(spark, folder, 9), "id")) == [4, 5]
    assert sorted(column(sample_files(spark, table, 9, format="table"), "id")) == [4, 5]
    with pytest.raises(InputError, match="deleted rows"):
        sample_files(spark, folder, 9, format="parquet")


def test_a_paimon_folder_is_refused_with_advice_that_works(spark):
    spark.sql("CREATE TABLE paimon.default.p (id INT, v STRING) TBLPROPERTIES ('primary-key' = 'id', 'bucket' = '1')")
    for value in ("stale", "live"):
        spark.sql(f"INSERT INTO paimon.default.p VALUES (1, '{value}')")
    folder = f"{spark.conf.get('spark.sql.catalog.paimon.warehouse')}/default.db/p"
    for path in (folder, f"{folder}/*/*.parquet", f"{folder}/bucket-0"):
        with pytest.raises(InputError, match=r"\(Paimon\).*--format table"):
            sample_files(spark, path, 9)
    assert column(sample_files(spark, "paimon.default.p", 9, format="table"), "v") == ["live"]


def test_avro_in_avro_out(spark, cli, tmp_path):
    spark.range(0, 100, 1, 3).write.format("avro").save(str(tmp_path / "in"))
    cli("sample", tmp_path / "in", "-k", 7, "-o", tmp_path / "out")
    assert spark.read.format("avro").load(str(tmp_path / "out")).distinct().count() == 7


def test_a_stored_avro_sample_opens_whole(spark):
    assert calls.described(open_sample(spark, record.SAMPLES / "avro")) == RELEASED["stored avro"]


def test_a_local_sample_gives_a_frame_and_one_of_spark_gives_arrow(spark):
    table = pa.table(
        {"n": range(30), "s": [{"a": [1]}, None] * 15, "at": pa.array(range(30), pa.timestamp("us", "UTC"))}
    )
    local = sample(table, 9, shuffle=True)
    assert sample(local.df, 9).to_arrow().to_pylist() == local.to_arrow().to_pylist()
