"""Arrow's files and streams, and the folders of Hugging Face."""

import json

import pandas as pd
import polars as pl
import polars.testing
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, open_sample, sample, sample_files, update
from tests.cli.engines import ON_SPARK
from tests.formats.test_source_types import by_arrow, by_pandas, by_polars
from tests.helpers import column, listed, on_spark, write

long = pytest.mark.long
SCHEMA = pa.schema({"n": pa.int64(), "meta": pa.struct({"source": pa.string()})})
ENGINES = pytest.mark.parametrize("engine", [(), on_spark(ON_SPARK)])


def numbers(path, values, new=pa.ipc.new_stream, **metadata):
    table = pa.table({"n": values, "meta": [{"source": "ab"[n % 2]} for n in values]}, SCHEMA.with_metadata(metadata))
    path.parent.mkdir(parents=True, exist_ok=True)
    with new(path, table.schema) as writer:
        writer.write_table(table, 7)
    return path


@ENGINES
def test_what_pandas_polars_and_pyarrow_write_comes_back(cli, alone, tmp_path, engine):
    def sampled(writer, write_as):
        writer(tmp_path / "a.parquet")
        write_as(tmp_path / "a.parquet", source := tmp_path / f"{writer.__name__}.feather")
        told = cli("sample", source, "-k", 9, "-o", tmp_path / writer.__name__, *engine).err
        assert ("on Spark" not in told) == (not engine)
        return next((tmp_path / writer.__name__).glob("part-*.arrow")), source

    def as_file(path, to):
        with pa.ipc.new_file(to, pq.read_schema(path)) as writer:
            writer.write_table(pq.read_table(path))

    pd.testing.assert_frame_equal(
        *map(pd.read_feather, sampled(by_pandas, lambda a, b: pd.read_parquet(a).to_feather(b)))
    )
    pl.testing.assert_frame_equal(*map(pl.read_ipc, sampled(by_polars, lambda a, b: pl.read_parquet(a).write_ipc(b))))
    ours, theirs = (pa.ipc.open_file(path).read_all() for path in sampled(by_arrow, as_file))
    assert ours.equals(theirs)


@pytest.mark.parametrize("is_mapped", [True, False])
def test_the_chosen_rows_are_those_at_their_places(cli, tmp_path, monkeypatch, is_mapped):
    monkeypatch.setattr("reservoir_spark.formats.arrow.decoder.is_local", lambda path: is_mapped)
    monkeypatch.setattr("reservoir_spark.formats.pieces._PIECE_BYTES", 500)
    numbers(tmp_path / "in/a", range(50))
    numbers(tmp_path / "in/b", range(0))
    numbers(tmp_path / "in/c", range(50, 120), pa.ipc.new_file)
    cli("sample", tmp_path / "in", "-k", 10, "--by", "meta.source", "--allocation", "each", "-o", tmp_path / "out")
    found = pd.read_feather(next(tmp_path.glob("out/part-*")))["n"]
    assert list(found) == pq.read_table(next(tmp_path.glob("out/_figures*")))["origin"].to_pylist()
    assert sum(found % 2) == 10


@pytest.mark.matrix
@pytest.mark.parametrize("design", ["-k 9", "-k 9 --by meta.source --weight n --columns meta.source,n"])
def test_the_engines_agree(compare, tmp_path, design):
    numbers(tmp_path / "day=1/a.arrow", range(50))
    numbers(tmp_path / "day=2/a.arrow", range(50, 99), pa.ipc.new_file)
    assert compare(tmp_path, *design.split(), printed=[()]) is None


@long
def test_filters_updates_and_frames(spark, tmp_path, large):
    sample(spark.range(5), 9).write(tmp_path / "frame", "feather")
    assert column(open_sample(spark, tmp_path / "frame"), "id") == list(range(5))
    for day in range(2):
        numbers(tmp_path / f"in/{day}.arrow", range(10 * day, 10 * day + 10))
        drawn = update(spark, tmp_path / "in", 99, output=tmp_path / "out", where="meta.source = 'a'")
    assert column(drawn, "n") == list(range(0, 20, 2))
    numbers(tmp_path / "folders/n=1/a.arrow", range(3))
    assert column(sample_files(spark, tmp_path / "folders", 9, where="n = 2"), "n") == [2]
    assert "no reader for Arrow" in sample_files(spark, tmp_path / "in", 1, reader="spark").notes[0]


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: data[:-99], "cannot read"),
        (lambda data: data * 2, "goes on after"),
        (b"FEA1".__add__, "first version"),
    ],
)
def test_a_damaged_file_is_refused(cli, tmp_path, damage, reason):
    path = numbers(tmp_path / "a.arrow", range(50))
    assert reason in cli("sample", write(path, damage(path.read_bytes())), "-k", 1, status=1).err


def saved_to_disk(folder, shards=2):
    features = json.dumps({"info": {"features": {"n": {"dtype": "int64", "_type": "Value"}}}})
    names = [f"data-{at:05}-of-{shards:05}.arrow" for at in range(shards)]
    for at, name in enumerate([*names, "cache-0123456789abcdef.arrow"]):
        numbers(folder / name, range(10 * at, 10 * at + 10), huggingface=features)
    write(folder / "state.json", json.dumps({"_data_files": [{"filename": name} for name in names], "_split": None}))
    write(folder / "dataset_info.json", "{}")
    return folder


def test_a_dataset_is_read_through_its_state(cli, tmp_path):
    folder = saved_to_disk(tmp_path / "in")
    told = cli("sample", folder, "-k", 99, "-o", tmp_path / "out").err
    assert "20 of 20 rows" in told
    assert "cache-0123456789abcdef.arrow, a file that the dataset's state.json does not name" in told
    assert b"huggingface" in pa.ipc.open_file(next(tmp_path.glob("out/part-*"))).schema.metadata
    assert len(listed(folder / "*.arrow").files) == 2
    assert len(listed(folder / "cache-0123456789abcdef.arrow").files) == 1
    (folder / "data-00001-of-00002.arrow").unlink()
    with pytest.raises(InputError, match="lacks data-00001"):
        listed(folder)


def test_several_splits_are_refused_with_their_names(tmp_path):
    saved_to_disk(tmp_path / "train")
    write(tmp_path / "dataset_dict.json", '{"splits": ["train"]}')
    assert len(listed(tmp_path).files) == 2
    saved_to_disk(tmp_path / "test", 1)
    write(tmp_path / "dataset_dict.json", '{"splits": ["train", "test"]}')
    with pytest.raises(InputError, match="has the splits train, test"):
        listed(tmp_path)
    assert len(listed(tmp_path / "test").files) == 1
