"""`--mask`: equal values get equal tokens, and nothing that is saved has a masked value or the key."""

import hmac
import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import reservoir_spark as rs
from reservoir_spark import InputError, MergeError, UsageError
from tests.helpers import EACH_READER, column, make_every_draw_large, rows, stored_text, write, write_parquet

KEY = "sesame-key"
PEOPLE = {"email": ["ann@x.org", None, "bob@x.org", "ann@x.org"], "n": [1, 2, 3, 4]}
WRITERS = {"csv": pl.DataFrame.write_csv, "json": pl.DataFrame.write_ndjson, "parquet": pl.DataFrame.write_parquet}


def token(text):
    return text and hmac.new(KEY.encode(), text.encode(), "sha256").hexdigest()


TOKENS = list(map(token, PEOPLE["email"]))


@pytest.fixture(autouse=True)
def key(monkeypatch):
    monkeypatch.setenv("RESERVOIR_SPARK_MASK_KEY", KEY)


def leaks(folder):
    """The files below a folder that have the key or an address, also within Parquet."""
    found = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    found |= {path: str(pq.read_table(path)).encode() for path, data in found.items() if data.startswith(b"PAR1")}
    return [path.name for path, data in found.items() if b"@x.org" in data or KEY.encode() in data]


@EACH_READER
@pytest.mark.parametrize("format", WRITERS)
def test_values_become_their_hmac_and_null_stays(session, reader, format, tmp_path):
    WRITERS[format](pl.DataFrame(PEOPLE), path := tmp_path / f"a.{format}")
    drawn = rs.sample_files(session, path, 9, mask="Email", reader=reader, where="email IS NULL OR length(email) > 3")
    drawn.write(tmp_path / "out", format)
    assert column(drawn, "email") == column(rs.open_sample(tmp_path / "out"), "email") == TOKENS
    assert not leaks(tmp_path / "out")


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_data_in_memory(kind):
    drawn = rs.sample(kind(PEOPLE), 9, mask="email", derive={"host": "split(email, '@')[1]"})
    assert rows(drawn)[0] == (TOKENS[0], 1, "x.org")
    assert "ann" not in str(drawn.to_pandas()) + str(drawn.to_polars()) + drawn._repr_html_()


def test_sparks_plan_has_no_key(spark):
    df = spark.range(3).selectExpr("concat(' ', id, '.0') AS code")
    drawn = rs.sample(df, 3, mask="code")
    assert [row.code for row in drawn.df.collect()] == [token("0"), token("1"), token("2")]
    plan = drawn.df._jdf.queryExecution().toString()
    assert "token(" in plan
    assert KEY not in plan and KEY.encode().hex() not in plan.lower()


def test_with_no_key_each_run_has_its_own_for_all_its_parts(monkeypatch):
    monkeypatch.delenv("RESERVOIR_SPARK_MASK_KEY")
    runs = [rs.split(pa.table({"a": ["x", "x"]}), folds=2, mask="a", seed=1) for _ in range(2)]
    assert [len({column(part, "a")[0] for part in run.values()}) for run in runs] == [1, 1]
    assert column(runs[0]["fold0"], "a") != column(runs[1]["fold0"], "a")
    monkeypatch.setenv("RESERVOIR_SPARK_MASK_KEY", "")
    with pytest.raises(UsageError, match="set, but empty"):
        rs.sample(pa.table({"a": ["x"]}), 1, mask="a")


def test_json_keeps_its_other_members_and_no_spelling_escapes(cli, tmp_path):
    text = '{"a": 1.50, "EMAIL": "ann\\u0040x.org"}\n{"a": 2}\n{"email": "old@x.org", "email": "bob@x.org"}\n'
    printed = cli("sample", write(tmp_path / "a.jsonl", text), "-k", 9, "--mask", "email").out
    assert printed == f'{{"a": 1.50,"email":"{TOKENS[0]}"}}\n{{"a": 2}}\n{{"email":"{TOKENS[2]}"}}\n'
    nested = write(tmp_path / "b.jsonl", '{"user": {"email": "ann@x.org"}}\n' * 2)
    flags = ["sample", nested, "-k", 1, "--mask", "user.email"]
    assert "with --columns" in cli(*flags, status=2).err
    assert json.loads(cli(*flags, "--columns", "user.email").out) == {"user.email": TOKENS[0]}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        ["sample", "--by", "email", "--budget", "n=99", "--allocation", "each"],
        ["sample", "--by", "email", "-k", 5, "--allocation", "each", "--repeat"],
        ["split", "--key", "email", "--stable", "--into", "all=1.0"],
    ],
)
def test_no_manifest_note_or_report_has_a_value_or_its_hash(cli, monkeypatch, tmp_path, design, is_large):
    make_every_draw_large(monkeypatch) if is_large else None
    frame = pd.DataFrame(PEOPLE).astype({"email": pd.CategoricalDtype(["zoe@x.org", "ann@x.org", "bob@x.org"], True)})
    frame.to_parquet(path := tmp_path / "a.parquet")
    said = cli(design[0], path, *design[1:], "--mask", "email", "-o", tmp_path / "out" / "s").err
    folder = next(tmp_path.glob("out/**/_MANIFEST")).parent
    cli("report", folder, "--compare", "-o", tmp_path / "out" / "a.html")
    assert not leaks(tmp_path / "out") and "@" not in said
    assert set(pd.read_parquet(folder)["email"].dropna()) == {TOKENS[0], TOKENS[2]}
    assert set(rs.open_sample(folder)._record.per_row.get("entity", ())) <= {0, 1, 2}


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"mask": "emial"}, "no column 'emial'"),
        ({"mask": "n"}, "holds bigint, and only text is masked. Add --derive"),
        ({"columns": "n"}, "not among --columns"),
        ({"where": "lower(email) IN ('ann@x.org')"}, "--where would put values of 'email' into the manifest"),
        ({"derive": {"is_ann": "startswith(email, 'ann@x.org')"}}, "--derive would put"),
        ({"by": "email", "quota": {"ann@x.org": 1}}, "--quota would put"),
        ({"weight": "email"}, "--weight would put"),
    ],
)
def test_what_would_leak_is_refused(tmp_path, keywords, reason):
    with pytest.raises(UsageError, match=reason):
        rs.sample(write_parquet(tmp_path / "a.parquet", **PEOPLE), 1, **{"mask": "email"} | keywords)


def test_so_are_folders_and_what_needs_the_true_values(tmp_path):
    path = write_parquet(tmp_path / "in" / "who=ann" / "a.parquet", **PEOPLE)
    with pytest.raises(UsageError, match="paths hold the values of 'who'"):
        rs.sample(tmp_path / "in", 1, mask="who")
    rs.sample(path, 1, mask="email").write(tmp_path / "out")
    with pytest.raises(InputError, match="has its key masked"):
        rs.sample(path, 1, key="email", exclude=tmp_path / "out")
    with pytest.raises(MergeError, match="drawn with --mask"):
        rs.merge_samples([tmp_path / "out"])
    with pytest.raises(InputError, match="new rows would not be masked"):
        rs.update(path, 1, output=tmp_path / "out")
    with pytest.raises(UsageError, match="takes no --mask"):
        rs.update(path, 1, output=tmp_path / "new", mask="email")


def test_a_masked_subset_still_joins(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RESERVOIR_SPARK_MASK_KEY")
    write_parquet(tmp_path / "users.parquet", id=[7, 8], email=["ann@x.org", "bob@x.org"])
    write(tmp_path / "orders.csv", "user,item\n7.0,pen\n 8,ink\n7,cap\n")
    job = """root = "users"
        [tables]
        users = { input = "users.parquet", mask = ["email", "id"], derive = { id = "CAST(id AS STRING)" } }
        orders = { input = "orders.csv", mask = ["user"] }
        [[links]]
        child = "orders"
        columns = ["user"]
        parent = "users"
        references = ["id"]
    """
    cli("subset", "--config", write(tmp_path / "job.toml", job), "-k", 2, "--key", "id", "-o", "dev")
    ann, bob = pq.read_table("dev/users")["id"].to_pylist()
    assert stored_text(tmp_path / "dev" / "orders") == f"user,item\n{ann},pen\n{bob},ink\n{ann},cap\n"
    assert len(ann) == 64 and not leaks(tmp_path / "dev")
    write(tmp_path / "job.toml", job.replace(', mask = ["user"]', ""))
    assert "Mask orders.user too" in cli("subset", "--config", "job.toml", "-k", 2, "-o", "other", status=2).err


def test_a_subset_of_frames_is_masked():
    tables = {name: {"input": kind(PEOPLE), "mask": "email"} for name, kind in (("a", pd.DataFrame), ("b", pa.table))}
    taken = rs.subset(tables, [{"child": "b", "columns": ["email"], "parent": "a"}], 1, root="a", where="n = 3")
    assert [one.to_pandas()["email"].tolist() for one in taken.values()] == [[TOKENS[2]]] * 2
