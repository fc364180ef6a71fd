import itertools
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from datetime import date, datetime, timezone
from decimal import Decimal
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, OutputError, open_sample, sample, sample_files, split
from reservoir_spark.catalog.published import MODES
from reservoir_spark.engines.engine import Engine
from reservoir_spark.filesystems.disk import Disk
from reservoir_spark.formats import outputs
from reservoir_spark.saved import lock
from reservoir_spark.saved.folder import Folder
from tests.helpers import (
    ROOT,
    column,
    manifest,
    numbers_csv,
    rows,
    stored_text,
    types_of,
    write,
)
from tests.saved.crashes import (
    Killed,
    crash_a_split_at_every_step,
    crash_at_every_step,
    die_at,
    overlap_two_runs,
    publish_text,
)


@pytest.fixture
def held(session):
    """A function from columns to the sample of all their rows, with or without Spark."""

    def draw(**columns):
        table = pa.table(columns)
        return sample(sample(table, len(table)).df if session else table, len(table))

    return draw


@pytest.mark.parametrize("format", ["parquet", "orc", "csv", "tsv", "json"])
def test_awkward_values_survive_each_format(session, held, tmp_path, format):
    texts = [None, "", " pad ", 'q"q', "a\\", "x\r\ny\rz\n", "#1", "\t,", '\\"', "é😀"]
    others = {"t": datetime(1970, 1, 2, 3, 4, 5, 678901, timezone.utc), "d": date(1900, 1, 1), "f": 1e-300}
    drawn = held(
        **{"a b": texts}, **{name: [one] * len(texts) for name, one in (others | {"m": Decimal("1.10")}).items()}
    )
    drawn.write(tmp_path / "out", format)
    assert rows(open_sample(session, tmp_path / "out")) == rows(drawn)


@pytest.mark.long
@pytest.mark.parametrize("format", ["parquet", "orc", "csv", "tsv", "json"])
def test_so_do_the_times_of_other_calendars_that_spark_writes(spark, tmp_path, format):
    texts = ", ".join(f"string(X'{text.encode().hex()}')" for text in ("", " pad ", 'q"q', "x\r\ny", "\t,"))
    columns = f"explode(array(NULL, {texts})) s, timestamp'1850-01-02 03:04:05.678901' t, date'1500-01-01' d"
    (drawn := sample(spark.sql(f"SELECT {columns}"), 9)).write(tmp_path / "out", format)
    assert open_sample(spark, tmp_path / "out").df.collect() == drawn.df.collect()


def test_a_lone_null_is_still_a_csv_record(session, held, tmp_path):
    held(n=[1, None, 2]).write(tmp_path / "out", "csv")
    assert rows(open_sample(session, tmp_path / "out")) == [(1,), (None,), (2,)]


def test_a_format_that_cannot_hold_a_column_names_it_and_loses_nothing(held, tmp_path):
    held(id=range(5)).write(tmp_path / "out", "csv")
    with pytest.raises(OutputError, match="'nested'"):
        held(nested=[[1]]).write(tmp_path / "out", "csv", "overwrite")
    with pytest.raises(InputError, match="line breaks"):  # fails only while writing
        held(v=["a\nb"]).write(tmp_path / "out", "text", "overwrite")
    assert stored_text(tmp_path / "out") == "id\n0\n1\n2\n3\n4\n"
    assert {name[:5] for name in os.listdir(tmp_path / "out")} == {"_MANI", "_SUCC", "part-"}


def test_modes(held, tmp_path):
    out, small = tmp_path / "out", held(id=range(5))
    small.write(out)
    with pytest.raises(OutputError, match="exists"):
        small.write(out)
    other = held(id=range(2))
    other.write(out, mode="ignore")
    assert manifest(out)["size"] == 5
    other.write(out, mode="overwrite")
    assert manifest(out)["size"] == len(pq.read_table(out)) == 2
    for folder in (out, tmp_path / "not a sample"):
        write(folder / "notes.txt", "mine")
        with pytest.raises(OutputError, match=r"notes\.txt"):
            small.write(folder, mode="overwrite")


def test_an_output_that_holds_an_input_is_refused_however_spelled(tmp_path):
    drawn = sample(numbers_csv(tmp_path / "in/a.csv", range(9)), 2)
    (tmp_path / "link").symlink_to(tmp_path / "in")
    for spelling in (tmp_path / "link", f"file://{tmp_path}/in/", tmp_path / "link/../in/a.csv", tmp_path):
        with pytest.raises(OutputError, match="contains the input"):
            drawn.write(spelling, mode="overwrite")


def test_an_output_inside_the_input_is_never_read_back(cli, tmp_path):
    numbers_csv(tmp_path / "a.csv", range(9))
    for out in ("s", "s", "t"):
        cli("sample", tmp_path, "-k", 3, "-o", tmp_path / out, "--mode", "overwrite")
        assert manifest(tmp_path / out)["population"] == 9


def test_a_crash_at_any_step_leaves_a_whole_sample(session, tmp_path, monkeypatch):
    crash_at_every_step(session, str(tmp_path / "out"), monkeypatch)


def test_a_crash_at_any_step_leaves_the_parts_of_one_split(session, tmp_path, monkeypatch):
    crash_a_split_at_every_step(session, str(tmp_path / "out"), monkeypatch)


@pytest.mark.parametrize("names", [(), ("a", "b")])
@pytest.mark.parametrize("earlier", [None, "old"])
@pytest.mark.parametrize("mode", MODES)
def test_a_rerun_in_any_mode_finishes_what_a_killed_run_began(tmp_path, monkeypatch, names, earlier, mode):
    engine, kept = Engine(), []
    for step in itertools.count():
        out = tmp_path / str(step)
        publish, folders = partial(publish_text, engine, out, names), [out / name for name in names] or [out]
        if earlier:
            publish(earlier)
        with monkeypatch.context() as patch, suppress(Killed):
            die_at(step, Disk(), patch)
            publish("killed")
            break
        counting = Folder(engine, folders[0]).current()
        kept.append(counting and counting[0].record.notes[0])
        with pytest.raises(OutputError, match="exists") if mode == "error" and counting else nullcontext():
            publish("rerun", mode)
        expected = kept[-1] if counting and mode != "overwrite" else "rerun"
        for folder in folders:
            assert (stored_text(folder), manifest(folder)["notes"]) == (expected, [expected])
            assert (folder / "_SUCCESS").exists()
    assert [text for text, _ in itertools.groupby(kept)] == [earlier, "killed"]


def test_the_command_that_leaves_a_sample_as_it_is_finishes_it_first(cli, tmp_path, monkeypatch):
    words = "sample", numbers_csv(tmp_path / "a.csv", range(9)), "-o", tmp_path / "out", "--mode", "ignore"
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "settle", lambda folder, move: 1 / 0)
        cli(*words, "-k", 3, status=1)
    assert not (tmp_path / "out/_MANIFEST").exists()
    assert "left as it is" in cli(*words, "-k", 4).err
    assert (manifest(tmp_path / "out")["size"], stored_text(tmp_path / "out").count("\n")) == (3, 4)


def test_a_split_that_never_counted_is_no_reason_to_stop(tmp_path, monkeypatch):
    parts, out = split(pa.table({"id": range(9)}), {"a": 5, "b": 4}), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(Killed):
        die_at(4, Disk(), patch)
        parts.write(out)
    assert list(out.glob("a/_staging-*/part-*"))
    parts.write(out, mode="ignore")
    assert [rows(open_sample(out / name)) for name in parts] == [rows(part) for part in parts.values()]
    with pytest.raises(OutputError, match="exists"):
        parts.write(out)


def test_figures_lie_in_a_hidden_file_whose_damage_is_found(tmp_path):
    out = tmp_path / "out"
    for _ in range(2):
        sample(pa.table({"id": range(1, 2000)}), 900, weight="id").write(out, mode="overwrite")
    (figures,) = out.glob("_figures-*")
    assert (manifest(out)["format_version"], len(list(out.glob("*.parquet")))) == (3, 1)
    assert (out / "_MANIFEST").stat().st_size < 2500
    assert open_sample(out)._record.per_row["w"].tolist() == [n for (n,) in rows(open_sample(out))]
    figures.write_bytes(bytes(figures.stat().st_size))
    with pytest.raises(InputError, match="damaged: its _figures files cannot be read"):
        open_sample(out)
    figures.unlink()
    with pytest.raises(InputError, match="is missing"):
        open_sample(out)


@pytest.mark.long
def test_wide_rows_are_shared_among_files_in_order(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "FILE_BYTES", 100_000)
    drawn = sample(spark.range(0, 9000, 1, 50).selectExpr("id", "repeat('x', 500) s"), 2000)
    drawn.write(tmp_path / "out", "csv")
    sizes = [file["size"] for file in manifest(tmp_path / "out")["output"]["files"]]
    assert len(sizes) >= 5 and max(sizes) <= 200_000
    assert rows(open_sample(spark, tmp_path / "out")) == rows(drawn)


def test_two_runs_never_mix_their_files(session, tmp_path):
    overlap_two_runs(session, str(tmp_path / "out"))


def test_a_split_waits_for_the_lock_of_its_top_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    parts, out = split(numbers_csv(tmp_path / "a.csv", range(9)), {"a": 5, "b": 4}), tmp_path / "out"
    with lock.Lock(Disk(), str(out)), pytest.raises(OutputError, match="another run"):
        parts.write(out, mode="overwrite")
    assert os.listdir(out) == []


@pytest.mark.parametrize("mode", ["error", "overwrite"])
def test_of_a_sample_and_a_split_that_race_only_one_publishes(tmp_path, mode):
    data, out = numbers_csv(tmp_path / "a.csv", range(9)), tmp_path / "out"
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(one.write, out, mode=mode) for one in (sample(data, 3), split(data, {"a": 5, "b": 4}))]
    assert {type(run.exception()) for run in runs} == {type(None), OutputError}
    assert (out / "_MANIFEST").exists() != (out / "a").exists()


def test_the_lock_of_a_killed_process_is_taken_over_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    script = f"import time; from {lock.__name__} import *; from {Disk.__module__} import *\n"
    script += f"with Lock(Disk(), {str(tmp_path)!r}): print(flush=True); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=ROOT) as holder:
        holder.stdout.readline()
        with pytest.raises(OutputError, match="another run"), lock.Lock(Disk(), str(tmp_path)):
            pass
        holder.kill()
    with lock.Lock(Disk(), str(tmp_path)):
        assert len(os.listdir(tmp_path)) == 1


def test_the_lock_of_another_machine_expires_and_its_holder_finds_out(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    monkeypatch.setattr(lock, "_machine", lambda: str(threading.get_ident() + time.monotonic_ns()))
    with lock.Lock(Disk(), str(tmp_path)) as stalled, lock.Lock(Disk(), str(tmp_path)) as second:
        second.check()
        with pytest.raises(OutputError, match="stalled"):
            stalled.check()


@pytest.mark.long
@pytest.mark.parametrize("format", ["parquet", "orc", "json"])
@pytest.mark.parametrize("record", ['{"s":[{"a":1,"A":"x"}]}', '{"n":1,"N":"x"}'])
def test_names_that_differ_only_in_case_can_be_opened(spark, tmp_path, format, record):
    drawn = sample_files(spark, write(tmp_path / "a.json", f"{record}\n{record}"), 1)
    drawn.write(tmp_path / "out", format)
    assert rows(open_sample(spark, tmp_path / "out")) == rows(drawn)


def test_two_fields_of_one_name_are_refused_before_publishing(spark, tmp_path):
    with pytest.raises(OutputError, match="named 'a'"):
        sample(spark.sql("SELECT map(1, array(named_struct('a', 1, 'a', 2))) m"), 1).write(tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("format", ["csv", "tsv"])
@pytest.mark.parametrize(
    "names", [("1", "2"), ("# a: b", " c"), ("#Fields: a", "b"), ("a", "A"), ("", "b"), ("sep=", "")]
)
def test_no_guess_is_made_about_a_saved_sample(session, held, tmp_path, format, names):
    drawn = held(**dict(zip(names, [["3", "Total"], ["4\n5\t6", None]], strict=True)))
    drawn.write(tmp_path / "out", format)
    saved = open_sample(session, tmp_path / "out")
    assert ([*types_of(saved)], rows(saved)) == (list(names), rows(drawn))


@pytest.mark.parametrize("command", ["sample -k 2", "update -k 2", "update -k 2 --rebuild", "split --into a=0.5,b=0.5"])
def test_an_input_that_has_become_empty_replaces_no_sample(cli, tmp_path, command):
    name, *flags = command.split()
    flags += ["--follow"] if name == "update" else ["--mode", "overwrite"]
    words = name, tmp_path / "a.csv", *flags, "-o", tmp_path / "out"
    for numbers in ((), (), range(4)):  # an empty sample is written where nothing is lost
        numbers_csv(tmp_path / "a.csv", numbers)
        cli(*words)
    numbers_csv(tmp_path / "a.csv", ())
    assert "has no rows now" in cli(*words, status=1).err
    assert {manifest(path.parent)["size"] for path in tmp_path.rglob("_MANIFEST")} == {2}


def test_nor_does_it_replace_a_table(spark):
    sample(spark.range(3), 2).write_table("kept")
    with pytest.raises(InputError, match="has no rows now"):
        sample(spark.range(0), 2).write_table("kept", "overwrite")
    assert spark.table("kept").count() == 2


def test_formulas_stay_escaped_through_a_merge_or_a_copy(cli, tmp_path):
    for name, flags in {"a": ["--escape-formulas"], "b": []}.items():
        cli("sample", write(tmp_path / f"{name}.csv", f"n,v\n1,={name}\n"), "-k", 2, "-o", tmp_path / name, *flags)
    cli("merge", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "merged")
    open_sample(tmp_path / "merged").write(tmp_path / "copy", "csv")
    assert stored_text(tmp_path / "merged") == stored_text(tmp_path / "copy") == "n,v\n1,'=a\n1,'=b\n"
    assert column(open_sample(tmp_path / "copy"), "v") == ["=a", "=b"]
