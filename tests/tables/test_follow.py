"""A sample follows a table through the connector's own commits."""

import pytest

from reservoir_spark import update
from tests.helpers import column
from tests.tables.histories import create, new_rows, texts
from tests.tables.test_histories import delete_by_value


@pytest.mark.parametrize(("kind", "design"), [("delta", {}), ("iceberg", {"by": "w", "allocation": "each"})])
def test_every_commit_is_followed(spark, tmp_path, kind, design):
    table, _ = create(spark, kind, f"living_{kind}", "id BIGINT, w INT, x STRING")
    copy, k = f"{table}_sample", 10 if design else 70

    def after(*statements, keeps=0.7, **more):
        for statement in statements:
            spark.sql(statement)
        saved, whole = (
            update(spark, table, k, output=tmp_path, format="table", seed=1, **design, **more),
            spark.table(table),
        )
        live = texts(whole)
        assert (saved.population, len(set(texts(saved.df)) & set(live))) == (len(live), 70)
        assert len(held & set(column(saved, "id"))) >= keeps * len(held)
        held.clear()
        held.update(column(saved, "id"))
        return saved

    held = set()
    after(f"INSERT INTO {table} {new_rows(spark, table, 0, 700)}")
    after(f"DELETE FROM {table} WHERE id % 10 = 0")
    clauses = "WHEN MATCHED THEN UPDATE SET x = 'merged' WHEN NOT MATCHED THEN INSERT *"
    merge = f"MERGE INTO {table} o USING ({new_rows(spark, table, 680, 720)}) n ON o.id = n.id {clauses}"
    after(merge, f"ALTER TABLE {table} RENAME COLUMN x TO y")
    compaction = [f"OPTIMIZE {table}"]
    if kind == "iceberg":
        compaction = [f"CALL lake.system.rewrite_data_files('{table}', options => map('rewrite-all', 'true'))"]
        compaction += [f"CALL lake.system.expire_snapshots('{table}', timestamp'2999-01-01')"]
    saved = after(*compaction, keeps=0, output_table=copy)
    assert sorted(texts(spark.table(copy))) == sorted(texts(saved.df))


def test_rows_deleted_by_value_leave(spark, tmp_path):
    table, folder = create(spark, "iceberg", "living_equal", "id BIGINT, p STRING", "PARTITIONED BY (p)")
    spark.sql(f"INSERT INTO {table} SELECT id, 'a' FROM range(0, 40, 1, 1)")
    held = column(update(spark, folder, 9, output=tmp_path), "id")
    for count in (1, 2):
        gone, stay = held[:count], held[count:]
        delete_by_value(spark, table, folder, gone, "p=a")
        held = column(update(spark, folder, 9, output=tmp_path), "id")
        assert (len(held), set(held) & set(gone), set(stay) - set(held)) == (9, set(), set())
