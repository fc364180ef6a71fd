"""More of the suite on Spark 3.5, before a release."""

import pytest

from reservoir_spark import InputError, sample_files
from tests.cli.test_engines import test_every_type_that_spark_writes, test_what_pandas_pyarrow_and_duckdb_write
from tests.filesystems.test_codecs import (
    test_both_readers_find_the_codec_by_content,
    test_hadoops_blocks_are_read_whole_or_refused,
)
from tests.formats.test_orc import folder, test_every_type_is_fetched_natively
from tests.formats.test_parquet import folders, test_generated_schemas_stay_native, way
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
from tests.released.test_promises import test_a_stored_sample_opens_whole
from tests.report.test_page import test_the_command_on_the_page_repeats_the_sample
from tests.runtime.test_sessions import (
    test_a_scan_is_split_alike_when_the_cores_change_between_counting_and_fetching,
    test_threads_that_share_a_session_leave_it_as_it_is,
)
from tests.sampling.test_designs import (
    frame,
    test_null_is_a_group_and_small_groups_give_all,
    test_splits_are_disjoint_and_exact,
    trials,
)
from tests.sampling.test_frames import (
    form,
    test_the_packs_of_wide_rows_differ_and_hash_alike,
)
from tests.sampling.test_identity import test_long_ids_beside_a_fraction_stay_apart, test_so_they_do_inside_a_member
from tests.sampling.test_nested import test_a_columns_own_name_wins_and_errors_name_the_fields
from tests.sampling.test_training import test_a_budget_ends_at_the_row_that_reaches_it_and_a_smaller_one_is_its_start
from tests.sampling.test_where import (
    test_a_value_that_could_be_misread_is_refused,
    test_the_filter_keeps_the_right_rows,
    test_times_that_lose_nothing_are_read,
)
from tests.saved.test_publish import (
    held,
    test_awkward_values_survive_each_format,
    test_names_that_differ_only_in_case_can_be_opened,
)
from tests.saved.test_update import (
    test_format_version_1_opens_and_merges,
    test_new_columns_become_nulls_and_other_types_are_refused,
)
from tests.subsets.test_on_spark import test_keys_that_outgrow_the_driver_are_joined_on_the_executors
from tests.tables.test_histories import test_time_travel_and_a_commit_during_the_run
from tests.tables.test_output import test_a_sample_is_replaced_in_one_commit

pytestmark = pytest.mark.matrix


def test_a_paimon_folder_is_refused_with_advice_that_works(spark):
    spark.sql("CREATE TABLE paimon.default.p (id INT, v STRING) TBLPROPERTIES ('primary-key' = 'id', 'bucket' = '1')")
    for value in ("stale", "live"):
        spark.sql(f"INSERT INTO paimon.default.p VALUES (1, '{value}')")
    folder = f"{spark.conf.get('spark.sql.catalog.paimon.warehouse')}/default.db/p"
    for path in (folder, f"{folder}/*/*.parquet", f"{folder}/bucket-0"):
        with pytest.raises(InputError, match=r"\(Paimon\).*--format table"):
            sample_files(spark, path, 9)
    assert column(sample_files(spark, "paimon.default.p", 9, format="table"), "v") == ["live"]
