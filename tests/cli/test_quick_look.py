"""What the command takes and shows in a quick look: pipes, short numbers, the summary, tables and help."""

import json
import os
import pty
import re
import resource
import subprocess
import sys

import pytest

from reservoir_spark import Split, Subset, open_sample, sample, split
from reservoir_spark.cli.aligned import aligned
from reservoir_spark.cli.arguments import build_parser
from reservoir_spark.cli.job import parse_job
from tests.helpers import ROOT, numbers_csv, write

COMMAND = [sys.executable, "-m", "reservoir_spark"]


@pytest.fixture
def source(tmp_path):
    return numbers_csv(tmp_path / "a.csv", range(1200))


def timeless(text):
    return re.sub(r" in \d+\.\ds", "", text)


def on_terminal(*arguments, columns=80, **options):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": str(columns)}
    subprocess.run([*COMMAND, "sample", *map(str, arguments)], stdout=theirs, env=environment, check=True, **options)
    return os.read(ours, 1 << 16).decode().splitlines()


def test_the_summary_has_only_what_is_not_plain(cli, tmp_path, source):
    assert timeless(cli("sample", source, "-k", "1e3", "--seed", 1).err) == "Sampled 1,000 of 1,200 rows (seed 1)\n"
    odd = write(tmp_path / "b.csv", "a;b\nx;1\ny;2\n")
    told = timeless(cli("sample", odd, "-k", 1, "--weight", "b", "--seed", 1).err)
    assert told == "Sampled 1 of 2 rows (weighted by b; seed 1; read with delimiter ';')\n"
    facts = json.loads(cli("sample", source, "-k", 1, "-o", tmp_path / "out", "--json").out)
    assert (facts["design"], facts["engine"], facts["detected"][0]["delimiter"]) == ("uniform", "local", ",")


def test_quiet_leaves_only_notes(cli, tmp_path, source):
    assert (
        cli("sample", source, "-k", 1, "-q").err
        == cli("split", source, "--folds", 2, "-o", tmp_path / "f", "-q").err
        == ""
    )
    assert re.fullmatch("note: .*\n", cli("sample", source, "--by", "n", "--quota", "1=5", "-q").err)


def test_a_split_gets_one_table_and_says_how_many_rows_its_counts_leave(cli, tmp_path, source):
    told = cli("split", source, "--into", "train=80,test=20", "--seed", 1, "-o", tmp_path / "out").err
    assert timeless(told).splitlines() == [
        "part   rows  share",
        "train    80   6.7%",
        "test     20   1.7%",
        "The counts leave 1,100 rows in no part. For shares, give fractions, as in train=0.8,test=0.2",
        f"Split 100 of 1,200 rows to {tmp_path}/out (seed 1)",
    ]
    assert "no part" not in cli("split", source, "--into", "a=1/3,b=2/3", "-o", tmp_path / "thirds").err
    assert [len(open_sample(tmp_path / "thirds" / name)) for name in "ab"] == [400, 800]


def test_short_numbers(cli, tmp_path, source):
    job = write(tmp_path / "job.toml", "k = 1.5e3")
    assert parse_job(["sample", "a", "--config", str(job)]).design.k == 1500
    assert parse_job(["split", "a", "--into", "a=1e3,b=5", "-o", "x"]).parts.recorded() == {"a": 1000, "b": 5}
    assert "'1.55e1'" in cli("sample", source, "-k", "1.55e1", status=2).err
    assert "'1/0'" in cli("split", source, "--into", "a=1/0", "-o", tmp_path / "out", status=2).err


def test_a_pipe_needs_no_dash_but_an_empty_one_is_no_input():
    full, empty = (
        subprocess.run([*COMMAND, "sample", "-k", "5"], input=text, capture_output=True, text=True)
        for text in ("n,m\n1,2\n", "")
    )
    assert (full.stdout, empty.returncode, "name the input" in empty.stderr) == ("n,m\n1,2\n", 2, True)


def test_a_pipe_that_does_not_fit_names_tmpdir(source):
    def with_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    words = [*COMMAND, "sample", "--fraction", "0.5"]
    run = subprocess.run(words, input=source.read_text(), capture_output=True, text=True, preexec_fn=with_small_files)
    assert re.fullmatch("error: cannot keep a copy of the pipe in .*Set TMPDIR.*\n", run.stderr)


def test_a_terminal_gets_a_table_that_it_cannot_take_for_commands(tmp_path):
    text = 'name,n\n"日本\nx",5\n\x1b[2J,100\n'
    table = ["name       n", r"日本\nx    5", r"\x1b[2J  100"]
    assert on_terminal(write(tmp_path / "a.csv", text), "-k", 2) == on_terminal("-k", 2, input=text.encode()) == table
    records = write(tmp_path / "a.jsonl", '{"a":[1],"b":null}\n{"c":"x"}\n')
    assert on_terminal(records, "-k", 2) == ["a    b  c", "[1]", "        x"]
    assert on_terminal(records, "-k", 2, "--output-format", "json") == records.read_text().splitlines()


def test_columns_that_do_not_fit_go_on_further_down():
    assert aligned([["a", "b", "long"], ["1", "xyz", "0123456789x"]], 6) == ["a  b", "1  xyz", "", "long", "01234…"]


def test_help_opens_with_three_examples_and_the_common_flags():
    parser, commands = build_parser()
    assert [command.description.count("  reservoir-spark ") for command in (parser, *commands.values())] == [3] * 7
    text = commands["sample"].format_help()
    assert text.index("print 10 rows") < text.index("\n  -k") < text.index("\n  --by") < text.index("\n  --quota")


def test_ctrl_c_before_the_handlers_are_in_place_prints_no_trace():
    script = """
import sys
sys.addaudithook(lambda event, values: event == "import" and values[0] == "socket" and exec("raise KeyboardInterrupt"))
from reservoir_spark.cli.main import main
sys.exit(main(["--version"]))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (1, "error: interrupted\n")


def test_the_top_folder_of_a_split_or_a_subset_points_to_what_is_meant(cli, tmp_path, source):
    job = write(
        tmp_path / "job.toml", f"root = 'b'\n[tables]\nb = '{source}'\na = {{ input = '{source}', whole = true }}"
    )
    cli("subset", "--config", job, "-k", 2, "-o", tmp_path / "dev")
    cli("split", source, "--folds", 2, "-o", tmp_path / "folds")
    subset, folds = (
        cli("sample", source, "-k", 1, "--exclude", tmp_path / name, status=1).err for name in ("dev", "folds")
    )
    assert (f"root table, {tmp_path}/dev/b\n" in subset, f"'{tmp_path}/folds/*'" in folds) == (True, True)
    assert "2 rows excluded" in cli("sample", source, "-k", 1, "--exclude", tmp_path / "dev/b").err


def test_the_job_of_a_split(tmp_path, source):
    subprocess.run([sys.executable, ROOT / "jobs/split.py", source, "--folds", "2", "-o", tmp_path / "out"], check=True)
    assert len(open_sample(tmp_path / "out/fold1")) == 600


def test_a_sample_has_a_length_and_its_kinds_are_exported(source):
    assert (len(sample(source, 7)), len(nothing := sample(source, 0)), bool(nothing)) == (7, 0, True)
    assert (type(split(source, {"a": 1})), Subset.__name__) == (Split, "Subset")


@pytest.mark.parametrize("section", ["[conf]\nsed = 1", "[derive]\nweight = 'n'", "[source]\nwhere = 'n > 1'"])
def test_a_setting_that_has_slipped_into_a_section_is_refused(cli, tmp_path, section):
    job = write(tmp_path / "job.toml", f"k = 1\n{section}")
    assert "move it above" in cli("sample", "a", "--config", job, status=2).err
    write(job, "k = 1\nderive = ['weight=n']")
    assert parse_job(["sample", "a", "--config", str(job)]).reading.derive == {"weight": "n"}
