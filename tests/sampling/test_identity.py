"""A value is one thing in keys, groups, filters and updates, whatever the other records hold."""

import json
import shutil
from datetime import datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from reservoir_spark import SamplingError, open_sample, sample, sample_files, split, update
from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.saved.merge_labels import with_common_labels
from reservoir_spark.values.identities import lots_of
from tests.helpers import EACH_READER, column, manifest, rows, types_of, write, write_parquet

long = pytest.mark.long
LONG_IDS = ["9007199254740992", "9007199254740993"]
TOKENS = [*LONG_IDS, "4", "4.0", "4e0", "1.5", "1.50", "-0", "0.0", "1e7", "10000000", '"x"', '"1.50"', '""', "null"]


def records(path, tokens, name="acct"):
    return write(path, "".join(f'{{"n": {n}, "{name}": {token}}}\n' for n, token in enumerate(tokens)))


def sides(cli, source, out):
    """The hash by which a stable split places each record."""
    shutil.rmtree(out, ignore_errors=True)
    cli(
        "split",
        source,
        "--into",
        "a=0.5,b=0.5",
        "--key",
        "acct",
        "--stable",
        "-o",
        out,
        "--output-format",
        "parquet",
    )
    parts = (
        zip(
            pq.read_table(out / part)["n"].to_pylist(),
            pq.read_table(next(out.glob(f"{part}/_fig*")))["entity"].to_pylist(),
            strict=True,
        )
        for part in "ab"
    )
    return {int(n): hash for part in parts for n, hash in part}


def test_long_ids_beside_a_fraction_stay_apart(session, tmp_path):
    path = records(tmp_path / "a.json", [*LONG_IDS, "1.5"])
    assert column(sample_files(session, path, 9, where=f"acct = {LONG_IDS[1]}"), "n") == [1]
    assert column(sample_files(session, path, 1, by="acct", allocation="each"), "acct") == [*LONG_IDS, "1.5"]


def test_so_they_do_inside_a_member(session, tmp_path):
    path = records(tmp_path / "a.json", [f'{{"id": {token}, "x": 0.5}}' for token in (*LONG_IDS, "1.5", "1.50")])
    assert column(sample_files(session, path, 9, where=f"acct.id = {LONG_IDS[0]}"), "n") == [0]
    drawn = sample_files(session, path, 9, key="acct.id")
    assert (drawn._record.entities["count"], types_of(drawn)["acct"]) == (3, "struct<id: string, x: double>")


@settings(max_examples=5)
@given(st.lists(st.sampled_from(TOKENS), min_size=1, max_size=4))
@example([*LONG_IDS, "4"])
@example(["4.0", "1.50", "1e7", "-0"])
def test_a_keys_hash_does_not_depend_on_the_other_records(cli, hashes, tmp_path, tokens):
    assert list(map(sides(cli, records(tmp_path / "a.json", tokens), tmp_path / "out").get, range(len(tokens)))) == [
        hashes[token] for token in tokens
    ]


@pytest.fixture
def hashes(cli, tmp_path):
    found = sides(cli, records(tmp_path / "all.json", TOKENS), tmp_path / "out")
    return {token: found[n] for n, token in enumerate(TOKENS)}


def test_nor_on_the_format(cli, hashes, tmp_path):
    assert len(set(hashes.values())) == 10
    tokens = ["4", "1.5", "10000000"]
    write(tmp_path / "a.csv", "n,acct\n0,4.0\n1,1.5\n2,10000000\n")
    for name, kind in (("double", float), ("decimal", Decimal)):
        pq.write_table(pa.table({"n": range(3), "acct": list(map(kind, tokens))}), tmp_path / f"{name}.parquet")
    for name in ("a.csv", "double.parquet", "decimal.parquet"):
        assert sides(cli, tmp_path / name, tmp_path / "out") == dict(enumerate(map(hashes.get, tokens)))


def test_an_empty_string_beside_a_number_is_text(cli, tmp_path):
    path = records(tmp_path / "a.json", ['""', "7"])
    cli("sample", path, "-k", 9, "-o", tmp_path / "out")
    assert column(sample(path, 9), "acct") == column(open_sample(tmp_path / "out"), "acct") == ["", "7"]
    stored = manifest(tmp_path / "out")
    stored["schema"]["fields"][0]["type"] = "long"  # as release 0.2.0 recorded it
    write(tmp_path / "out/_MANIFEST", json.dumps(stored))
    assert column(open_sample(tmp_path / "out"), "acct") == ["", "7"]


@pytest.mark.parametrize(
    ("format", "days", "expected"),
    [
        ("json", [("long", "4"), ("double", "4")], ["4", "4"]),
        ("json", [("long", LONG_IDS[1]), ("double", "10000000")], [LONG_IDS[1], "10000000"]),
        ("json", [("string", "4"), ("double", "4"), ("string", None)], ["4", "4", None]),
        ("parquet", [("float", "0.1"), ("double", "0.1")], ["0.10000000149011612", "0.1"]),
        ("parquet", [("integer", "4"), ("decimal(9,2)", "4")], ["4", "4"]),
    ],
)
def test_merged_groups_get_the_labels_of_one_draw(format, days, expected):
    design, source = Design(1, by=("a",)), {"format": format}
    parts = [
        SampleRecord(design, 0, source=source, groups=[{"label": json.dumps([text])}], group_types=[kind])
        for kind, text in days
    ]
    assert [json.loads(record.groups[0]["label"])[0] for record in with_common_labels(parts)] == expected


def outcome(draw):
    try:
        drawn = draw()
    except SamplingError:
        return "refused"
    groups = [(group["label"], group["count"]) for group in drawn._record.groups]
    return drawn.population, groups, types_of(drawn), sorted(column(drawn, "n"))


def write_day(path, values, day):
    rows = [{"n": 10 * day + n} | ({} if value == "absent" else {"a": value}) for n, value in enumerate(values)]
    if path.suffix == ".json":
        return write(path, "".join(json.dumps(row) + "\n" for row in rows))
    path.parent.mkdir(exist_ok=True)
    return pq.write_table(pa.Table.from_pylist(rows), path)


DAYS = [[4, 5], [4.0, 4.5], [None], ["absent"], [2**53 + 1], ["4", "x"], [4, None]]
DESIGNS = [
    {"by": "a", "allocation": "each"},
    {"by": "a", "allocation": "each", "output_format": "parquet"},
    {"where": "a > 4 OR a IS NULL", "follow": True},
]


@settings(max_examples=30)
@given(
    st.sampled_from(["json", "parquet"]),
    st.lists(st.sampled_from(DAYS), min_size=2, max_size=3),
    st.sampled_from(DESIGNS),
)
@example("json", [[4, 5], [4.0, 4.5], ["absent"]], DESIGNS[0])
@example("json", [[4.0, 4.5], [2**53 + 1]], DESIGNS[1])
@example("parquet", [[4, 5], [4.0, 4.5], ["absent"], [None]], DESIGNS[0])
def test_update_accepts_what_sample_does_with_the_same_groups_and_types(tmp_path, suffix, history, design):
    shutil.rmtree(tmp_path)
    tmp_path.mkdir()
    source, out = tmp_path / "in", tmp_path / "out"
    plain = {name: value for name, value in design.items() if name not in ("output_format", "follow")}
    for day, values in enumerate(history):
        write_day(source / f"{day}.{suffix}", values, day)
        updated = outcome(lambda: update(source, 9, output=out, **design))
    whole = outcome(lambda: sample(source, 9, **plain))
    assert whole in ("refused", updated)


@long
@pytest.mark.parametrize(("suffix", "last"), [("json", [2**53 + 1]), ("parquet", [None])])
def test_spark_takes_such_a_history_alike(compare, tmp_path, suffix, last):
    for day, values in enumerate([[4, 5], [4.0, 4.5], ["absent"], last]):
        write_day(tmp_path / f"in/{day}.{suffix}", values, day)
        if day != 2:
            arguments = tmp_path / "in", "-k", 9, "--by", "a", "--allocation", "each", "--output-format", "parquet"
            assert compare(*arguments, command="update", within=tmp_path) is None


def test_a_member_that_a_new_file_lacks_is_null_there_and_nothing_is_read_again(cli, tmp_path):
    arguments = (
        "--by",
        "m.g",
        "--quota",
        "4=9,null=9",
        "--where",
        "m.g < 9 OR `odd name` IS NULL",
        "-o",
        tmp_path / "out",
    )
    for day, text in enumerate(['{"m": {"g": 4}, "odd name": 1}', '{"m": {"x": 1}}', '{"m": {"g": 4.0}}', "{}"]):
        write(tmp_path / f"in/{day}.json", text + ('\n{"odd name": null}' if not day else ""))
        assert json.loads(cli("update", tmp_path / "in", *arguments, "--json").out)["files_read"] == 1
    groups = manifest(tmp_path / "out")["groups"]
    assert [(group["label"], group["quota"]) for group in groups] == [('["4"]', 2), ("[null]", 3)]


SPELLINGS = [
    ["7", "7.0", " 7 ", "7.00", "7\xa0"],
    ["10000001", "1.0000001E7", "10000001.0", "1.0000001e+07"],
    ["0.00001", "1e-05", "1.0E-5"],
    ["2026-02-01T08:00:00Z", "2026-02-01 09:00:00+01:00", "2026-02-01T08:00:00.000Z", "2026-02-01 08:00:00 UTC"],
    ["2026-02-01 08:00:00", "2026-02-01T08:00", "2026-02-01T08:00:00.000000"],
    *([text] for text in ("1.1", "1.10", "007", "1e5", "x")),
]


@EACH_READER
def test_a_key_and_a_group_are_one_however_they_are_spelt(session, reader, tmp_path):
    lines = (f'{n},"{text}"\n' for n, texts in enumerate(SPELLINGS) for text in texts)
    path = write(tmp_path / "a.csv", "n,x\n" + "".join(lines))
    groups = sample_files(session, path, 1, by="x", allocation="each", reader=reader)
    assert sorted(map(int, column(groups, "n"))) == list(range(len(SPELLINGS)))
    keys = sample_files(session, path, len(SPELLINGS), key="x", reader=reader)
    assert keys.size == keys.population


@EACH_READER
@pytest.mark.parametrize(
    "values",
    [
        [10000001.0 + n / 2 for n in range(40)],
        [Decimal(n).scaleb(-2) * 25 for n in range(40)],
        [datetime(2026, 2, 1, 8, 0, n, 1000 * (n % 2), timezone.utc) for n in range(40)],
        [datetime(2026, 2, 1, 8, 0, n, 1000 * (n % 2)) for n in range(40)],
    ],
    ids=["double", "decimal", "instant", "local"],
)
def test_our_csv_copy_has_the_stable_sides_of_its_source(session, reader, tmp_path, values):
    def first_part(path, format):
        data = session.read.option("header", True).load(str(path), format) if reader == "spark" else path
        return list(map(int, column(split(data, {"a": 0.5, "b": 0.5}, key="x", stable=True)["a"], "n")))

    path = write_parquet(tmp_path / "a.parquet", n=range(40), x=values)
    sample_files(session, path, 99, reader=reader).write(tmp_path / "copy", "csv")
    assert first_part(tmp_path / "copy", "csv") == first_part(path, "parquet") != []


def test_a_rate_names_a_group_that_pandas_wrote_as_a_double(tmp_path):
    path = write(tmp_path / "a.csv", "n,fraud\n0,1.0\n1,0.0\n2,1\n")
    assert column(sample(path, by="fraud", fraction={"1": 1, "*": 0}), "n") == ["0", "2"]


INTEGER_KEYS = [0, 7, -7, 10**18, 2**63 - 1, -(2**63), *range(100, 130)]
TEXT_KEYS = ["007", "-0", "+7", "-", "", "abcdefgh", str(2**63), str(-(2**63) - 1), "1" * 40, "٣", None]


def test_a_seed_chooses_by_the_set_of_keys_whatever_their_type_and_order():
    def chosen(keys):
        return sorted(map(str, column(sample(pa.table({"x": keys}), 9, key="x", seed=1), "x")))

    assert chosen(INTEGER_KEYS) == chosen(sorted(INTEGER_KEYS)) == chosen(list(map(str, INTEGER_KEYS[::-1])))


@pytest.mark.parametrize("keys", [[*INTEGER_KEYS, None], [*map(str, INTEGER_KEYS), *TEXT_KEYS]], ids=["long", "text"])
def test_both_roads_choose_the_same_entities(spark, keys):
    table = pa.table({"n": range(2 * len(keys)), "x": keys * 2, "y": ["a"] * len(keys) + [None] * len(keys)})
    kind = "string" if isinstance(keys[0], str) else "long"
    frame = spark.createDataFrame([tuple(row.values()) for row in table.to_pylist()], f"n long, x {kind}, y string")
    for key, k in (("x", 20), (["y", "x"], 50)):
        assert rows(sample(frame, k, key=key, seed=1)) == rows(sample(table, k, key=key, seed=1))


def test_entities_that_share_a_lot_draw_again(monkeypatch):
    def colliding(columns, subseed):
        subseeds.append(subseed)
        return lots_of(columns, subseed) * (len(set(subseeds)) > 1)

    subseeds = []
    monkeypatch.setattr("reservoir_spark.files.keys.lots_of", colliding)
    assert sample(pa.table({"x": [1, 1, 2, 2, 3, 3]}), 1, key="x", seed=1).size == 2
    assert len(set(subseeds)) == 2
