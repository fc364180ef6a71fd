"""A saved sample, and its report, hold no value of the input that its rows do not show."""

import base64
import json
import shutil
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import merge_samples, open_sample, sample, subset, update
from tests.helpers import column, manifest, write
from tests.released import record

pytestmark = pytest.mark.usefixtures("alone")
EACH = {"by": "email", "allocation": "each", "columns": "score"}


def all_that_is_stored(folder):
    """The bytes of each file, and whatever a manifest or a Parquet file has encoded or compressed."""
    texts = [path.read_bytes().decode("latin-1") for path in folder.rglob("*") if path.is_file()]
    for path in folder.rglob("_MANIFEST"):
        texts.append(str(base64.b64decode((manifest(path.parent)["source_types"] or {"schema": ""})["schema"])))
    for table in map(pq.read_table, folder.rglob("*.parquet")):
        texts += [str(table.schema.serialize().to_pybytes()), *(str(values.chunks) for values in table.columns)]
    return "".join(texts)


def people(path, *names):
    return write(path, "email,score\n" + "".join(f"{name}@example.org,{at + 1}\n" for at, name in enumerate(names)))


@pytest.mark.parametrize(
    "flags",
    [
        "sample -k 1 --by email",
        "sample -k 1 --by email --allocation each",
        "sample --by email --budget score=9 --allocation each",  # each group falls short, and gets a note
        "sample --by email --fraction *=1",
        "split --by email --into a=1,b=1",
    ],
)
def test_the_labels_of_a_dropped_column_are_not_stored_or_reported(cli, tmp_path, flags):
    command, *flags = flags.split()
    cli(command, people(tmp_path / "a.csv", "ann", "bob"), *flags, "--columns", "score", "-o", tmp_path / "out/rows")
    cli("report", next(tmp_path.rglob("_MANIFEST")).parent, "-o", tmp_path / "out/report.html")
    assert "example.org" not in all_that_is_stored(tmp_path / "out")
    assert ("<td>#2</td>" in (tmp_path / "out/report.html").read_text()) == (
        "--budget" in flags or "--fraction" in flags
    )


def test_a_label_is_kept_only_if_a_row_shows_it_and_has_a_digest_only_if_a_merge_needs_one(tmp_path):
    drawn = sample(people(tmp_path / "a.csv", "ann", "bob"), 1, by="email", seed=1)
    drawn.write(tmp_path / "out")
    labels = {group["label"] for group in manifest(tmp_path / "out")["groups"]}
    assert labels - {"#1", "#2"} == {json.dumps(column(drawn, "email"))}


def test_digests_serve_update_and_follow(tmp_path):
    def groups(**how):
        update(tmp_path / "in", 1, output=tmp_path / "out", **EACH, **how)
        assert "example.org" not in all_that_is_stored(tmp_path / "out")
        return sorted((group["count"], group["quota"]) for group in manifest(tmp_path / "out")["groups"])

    first = people(tmp_path / "in/1.csv", "ann")
    people(tmp_path / "in/2.csv", *["bob"] * 500)
    assert groups() == [(1, 1), (500, 1)]
    people(tmp_path / "in/3.csv", "ann", "ann", "cy")
    assert groups() == [(1, 1), (3, 1), (500, 1)]
    bobs_score = max(column(open_sample(tmp_path / "out"), "score"), key=int)
    first.unlink()
    assert groups(follow=True) == [(1, 1), (2, 1), (500, 1)]
    assert bobs_score in column(open_sample(tmp_path / "out"), "score")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (pa.array([4, 10**7]), pa.array([4.0, 1e7])),
        (pa.array([0.1, 3], pa.float32()), pa.array([0.1, 3], pa.float32()).cast(pa.float64())),
        (pa.array([Decimal("1.5"), Decimal(20)]), pa.array([Decimal("1.500"), Decimal(20)])),
        (pa.array([0, 20]), pa.array([Decimal("0.00"), Decimal(20)])),
    ],
)
def test_a_group_is_one_in_a_merge_whatever_type_its_column_had(tmp_path, one, other):
    for name, values in (("a", one), ("b", other)):
        pq.write_table(pa.table({"email": values, "score": [1, 2]}), tmp_path / f"{name}.parquet")
        sample(tmp_path / f"{name}.parquet", 1, **EACH).write(tmp_path / name)
    assert merge_samples([tmp_path / "a", tmp_path / "b"], 1).size == 2


@pytest.mark.parametrize("rates", ["ann@example.org=0,*=1", "bob@example.org=1,cy@example.org=1"])
def test_compare_finds_the_groups_that_the_estimates_are_for(cli, tmp_path, rates):
    words = people(tmp_path / "a.csv", "ann", "bob", "cy"), "--by", "email", "--fraction", rates, "--columns", "score"
    cli("sample", *words, "-o", tmp_path / "out")
    assert "looks like the whole" in cli("report", tmp_path / "out", "-o", tmp_path / "r.html", "--compare").err


def consenting(**categorical):
    names = pd.Categorical(["zoe", "SECRET", "ann"], ["zoe", "SECRET", "ann", "UNUSED"], **categorical)
    return pd.DataFrame({"name": names, "consent": [1, 0, 1]})


@pytest.mark.parametrize("columns", [None, "consent"])
@pytest.mark.parametrize("format", ["parquet", "arrow", "csv"])
@pytest.mark.parametrize("source", ["pandas", "polars", "a.parquet", "a.arrow"])
def test_only_the_categories_of_the_rows_are_kept(tmp_path, source, format, columns):
    frame = consenting()
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_feather(tmp_path / "a.arrow")
    data = {"pandas": frame, "polars": pl.from_pandas(frame)}.get(source, tmp_path / source)
    drawn = sample(data, 9, where="consent = 1", columns=columns)
    drawn.write(tmp_path / "out", format)
    in_order = ["ann", "zoe"] if source == "polars" else ["zoe", "ann"]  # in Polars, categories have no order
    stored = all_that_is_stored(tmp_path / "out")
    assert ("SECRET" in stored, "UNUSED" in stored, "zoe" in stored) == (False, False, columns is None)
    assert columns or list(drawn.to_arrow().to_pandas()["name"].cat.categories) == in_order


def test_nor_does_spark_write_others(spark, cli, tmp_path):
    consenting().to_parquet(tmp_path / "a.parquet")
    words = "--where", "consent = 1", "-o", tmp_path / "out", "--master", "local[2]"
    cli("sample", tmp_path / "a.parquet", "-k", 9, *words)
    assert "SECRET" not in all_that_is_stored(tmp_path / "out")


def test_ordered_categories_are_all_kept_unless_their_column_is_dropped(tmp_path):
    frame = consenting(ordered=True)
    sample(frame, 9, where="consent = 1").write(tmp_path / "kept")
    assert open_sample(tmp_path / "kept").to_pandas()["name"].dtype == frame["name"].dtype
    enum = pl.from_pandas(frame).cast({"name": pl.Enum(list(frame["name"].cat.categories))})
    features = json.dumps({"info": {"features": {"name": {"names": ["SECRET"]}, "consent": {}}}})
    labelled = pa.table({"name": [0], "consent": [1]}, metadata={"huggingface": features})
    for at, data in enumerate([frame, enum, labelled]):
        sample(data, 9, columns="consent").write(tmp_path / f"dropped/{at}")
    assert "SECRET" not in all_that_is_stored(tmp_path / "dropped")


def test_a_subset_quotes_no_dangling_key(tmp_path):
    orders = {"input": pa.table({"n": [1], "customer": ["SECRET"]}), "columns": "n"}
    link = {"child": "orders", "columns": ["customer"], "parent": "customers", "references": ["id"]}
    taken = subset({"orders": orders, "customers": pa.table({"id": ["ann"]})}, [link], 1, root="orders")
    taken.write(tmp_path / "out", "parquet")
    assert "no parent for 1 row" in taken["orders"].notes[0]
    assert "SECRET" not in all_that_is_stored(tmp_path / "out")


def test_what_an_earlier_release_stored_is_not_passed_on(tmp_path):
    old = shutil.copytree(record.place_of("2/0.3.0/each-unshown"), tmp_path / "old")
    new = pa.table({"n": [200, 201], "g": ["a", "d"]})
    sample(new, 2, by="g", allocation="each", columns="n").write(tmp_path / "new")
    merge_samples([old, tmp_path / "new"]).write(tmp_path / "merged")
    groups = manifest(tmp_path / "merged")["groups"]
    assert sorted((group["count"], group["label"][0]) for group in groups) == [
        (1, "#"),
        (19, "#"),
        (34, "#"),
        (68, "#"),
    ]
    open_sample(record.place_of("2/0.3.0/categories")).write(tmp_path / "copy")
    assert manifest(tmp_path / "copy")["source_types"]["categories"] == {"size": ["low", "middle", "high"]}
    dangling = manifest(events := shutil.copytree(record.place_of("2/0.3.0/subset/events"), tmp_path / "events"))
    note = "the source has no parent for 1 row by the link events(user) -> users(user)"
    write(events / "_MANIFEST", json.dumps(dangling | {"notes": [f"{note}, as with the key 'u22'"]}))
    assert open_sample(events).notes == [note]
