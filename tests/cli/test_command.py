import json
import os
import pty
import re
import subprocess
import sys

import pyarrow as pa
import pytest
from pyarrow import orc

from reservoir_spark import open_sample
from reservoir_spark.cli.job import parse_job
from tests.helpers import EACH_READER, ROOT, manifest, numbers_csv, rows, stored_text, types_of, write

NO_JAVA = {**os.environ, "JAVA_HOME": "/nowhere", "PYTHONPATH": str(ROOT)}
COMMAND = [sys.executable, "-m", "reservoir_spark"]


def without_java(*arguments, **more):
    return subprocess.run([*COMMAND, *map(str, arguments)], env=NO_JAVA, capture_output=True, **more)


@pytest.mark.long
def test_the_job_runs_under_spark_submit_and_is_quiet(data, tmp_path):
    arguments = [ROOT / "jobs/sample.py", data / "real/zipcodes.csv", "-k", "100", "--seed", "1", "-o", "out"]
    result = subprocess.run(
        ["spark-submit", "--master", "local[1]", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert "Sampled 100 of 42,049 rows" in result.stderr
    assert " INFO " not in result.stderr
    assert manifest(tmp_path / "out")["population"] == 42_049
    assert stored_text(tmp_path / "out").encode() == without_java("sample", *arguments[1:-2]).stdout


def test_help_and_pipes_need_no_java():
    assert b"print 10 rows" in without_java("sample", "--help").stdout
    lines = [b"%05d \xc3\xa9\n" % n for n in range(1000)]
    chosen = without_java("sample", "-", "-k", 10, input=b"".join(lines)).stdout.splitlines(keepends=True)
    assert (len(chosen), chosen) == (10, [line for line in lines if line in chosen])
    assert without_java("sample", "-", "-k", 5, "--format", "csv", input=b'a;b\n"x\ny";2').stdout == b'a,b\n"x\ny",2\n'


@pytest.mark.parametrize("flag", ["--reader spark", "--master local", "--conf a=b"])
def test_without_java_the_error_names_the_flag_that_needs_it(tmp_path, flag):
    result = without_java("sample", numbers_csv(tmp_path / "a.csv", [1]), "-k", 1, "-o", tmp_path / "o", *flag.split())
    assert (result.returncode, os.listdir(tmp_path)) == (1, ["a.csv"])
    assert re.search(f"error: Java was not found.* because {flag.split()[0]} ", result.stderr.decode())


def test_a_sample_is_written_without_java_unless_the_site_has_settings(tmp_path, monkeypatch):
    arguments = "sample", numbers_csv(tmp_path / "a.csv", [3]), "-k", 1
    monkeypatch.setitem(NO_JAVA, "SPARK_HOME", str(tmp_path))
    assert json.loads(without_java(*arguments, "-o", tmp_path / "out", "--json").stdout)["engine"] == "local"
    assert stored_text(tmp_path / "out") == "n,square\n3,9\n"
    write(tmp_path / "conf/core-site.xml", "")
    assert b"core-site.xml configures it" in without_java(*arguments).stderr


def test_a_sample_too_large_to_list_is_printed_without_java(cli, large, tmp_path):
    told = cli("sample", path := numbers_csv(tmp_path / "a.csv", range(99)), "--fraction", 1)
    assert (told.out, "on Spark" not in told.err) == (path.read_text(), True)


def test_help_imports_nothing_heavy_and_a_run_with_no_jvm_neither_pyspark_nor_pandas(data, tmp_path):
    def imports(*arguments):
        words = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
        shown = subprocess.run(words, capture_output=True, env=NO_JAVA, check=True, text=True).stderr
        return set(re.findall(r"\| +(numpy|pyarrow|pyspark|py4j|pandas)\.", shown))

    assert imports("--help") == set()
    assert imports("sample", data / "real/zipcodes.csv", "-k", "1") == {"numpy", "pyarrow"}
    for words in ("parquet --by g --weight w", "orc", "json", "delta --by g", "iceberg", "csv --where n>1 --key user"):
        name, *more = words.split()
        found = imports("sample", ROOT / "tests/released/inputs" / name, "-k", "5", "-o", tmp_path / name, *more)
        assert not found & {"pyspark", "py4j"}, words


def test_an_old_python_is_named():
    script = "import sys; sys.version_info = (3, 9, 21); import reservoir_spark"
    result = subprocess.run([sys.executable, "-c", script], env=NO_JAVA, capture_output=True, text=True)
    assert "needs Python 3.10 or later" in result.stderr.splitlines()[-1]


def test_a_terminal_gets_a_bar_and_one_line(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ["sample", numbers_csv(tmp_path / "a.csv", [1]), "-k", "1"]
    subprocess.run(
        [*COMMAND, *arguments], env=NO_JAVA | {"TERM": "xterm"}, stdout=subprocess.DEVNULL, stderr=theirs, check=True
    )
    shown = os.read(ours, 1 << 16).decode()
    assert "━" in shown
    assert "Sampled 1 of 1 rows" in shown.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("sample a.csv", 2, "-k or --fraction"),
        ("sample a.csv -k -1", 2, "k must be"),
        ("sample a.csv -k ten", 2, "invalid count"),
        ("sample missing.csv -k 1", 1, "missing.csv does not exist"),
        ("sample a.csv -k 1 --columns sqare -o out", 2, "Did you mean 'square'"),
        ("sample a.csv -k 1 --option spe=;", 2, "no option 'spe'"),
        ("sample a.csv -k 1 -o .", 1, "contains the input"),
        ("sample a.csv -k 9 --require-full", 1, "only 2 rows"),
        ("sample s3a://me:hunter2/x@bucket/a -k 1", 2, "holds a password"),
        ("split a.csv --into a=1,../b=2 -o out", 2, "cannot name a folder"),
        ("update a.csv -k 1 --replace -o out", 2, "--replace"),
        ("update a.csv -k 1 --key n -o out", 2, "update cannot keep a sample exact under --key. Run sample"),
        ("split a.csv --into a=1 -o -", 2, "split cannot print"),
        ("merge a.csv -o out", 1, "no _MANIFEST. Draw the sample into a folder, as with -o a/"),
    ],
)
def test_mistakes_get_one_line_before_spark_starts(tmp_path, arguments, status, message):
    numbers_csv(tmp_path / "a.csv", [1, 2])
    result = without_java(*arguments.split(), cwd=tmp_path, text=True)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (status, "", 1)
    assert message in result.stderr


def test_job_files_take_parameters_and_flags_win(cli, tmp_path):
    path = write(tmp_path / "job.toml", 'inputs = "in/${date}"\nk = 5\nseed = 1\n[conf]\nspark.ui.enabled = false\n')
    job = parse_job(["sample", "--config", str(path), "--set", "date=2026-01-31", "--seed", "0"])
    assert (job.inputs, job.design.k, job.seed, job.conf) == (["in/2026-01-31"], 5, 0, {"spark.ui.enabled": "false"})
    assert "--set date=" in cli("sample", "--config", path, status=2).err
    assert "Did you mean 'seed'" in cli("sample", "--config", write(path, "sede = 1"), status=2).err


@pytest.mark.parametrize("name", ["sample", "update", "split", "mixture"])
def test_the_example_job_files_are_valid(name):
    assert parse_job([name.replace("mixture", "sample"), "--config", str(ROOT / f"conf/{name}.toml")]).output


def test_columnar_rows_print_as_csv_or_json(session, cli, tmp_path):
    orc.write_table(pa.table({"n": [1], "s": ["a,b"], "z": pa.nulls(1, pa.string())}), tmp_path / "t")
    assert cli("sample", tmp_path / "t", "-k", 1).out == 'n,s,z\n1,"a,b",\n'
    assert cli("sample", tmp_path / "t", "-k", 1, "--output-format", "json").out == '{"n":1,"s":"a,b","z":null}\n'


def test_split_writes_a_folder_for_each_part(cli, tmp_path):
    path = numbers_csv(tmp_path / "a.csv", range(10))
    summary = json.loads(cli("split", path, "--into", "train=0.8,test=0.2", "-o", tmp_path / "o", "--json").out)
    train, test = (stored_text(tmp_path / "o" / name).splitlines()[1:] for name in summary["parts"])
    assert (len(train), len(test), len({*train, *test})) == (8, 2, 10)


def test_catalog_tables_and_empty_files(spark, cli, tmp_path):
    spark.range(10).write.saveAsTable("numbers")
    assert cli("sample", "numbers", "--format", "table", "--where", "id > 7", "-k", 5).out == "id\n8\n9\n"
    cli("sample", write(tmp_path / "empty.csv", ""), "-k", 5, "-o", tmp_path / "out")
    assert manifest(tmp_path / "out")["population"] == 0


def test_update_shows_only_the_flags_that_it_can_use(cli, tmp_path):
    shown = without_java("update", "--help", text=True).stdout
    assert [flag for flag in ("--fraction", "--replace", "--key", "--min-per-group", "--weight") if flag in shown] == [
        "--weight"
    ]
    assert "--allocation each" in cli("update", tmp_path, "-k", 1, "--by", "g", "-o", tmp_path / "out", status=2).err
    assert "--key" in cli("update", tmp_path, "-k", 1, "--key", "g", "-o", tmp_path / "out", status=2).err


@pytest.mark.parametrize(
    ("names", "glob"),
    [
        (["a.csv"], "*.csv"),
        (["a.b.csv.gz", "c.b.csv.gz"], "*.csv.gz"),
        (["a.csv", "b.csv.gz"], "*.csv*"),
        (["part-0", "part-1"], "part-*"),
    ],
)
def test_a_readme_beside_the_data_gets_advice_that_works(cli, tmp_path, names, glob):
    write(tmp_path / "README.md", "# The data\n\nIt has squares.\n")
    for name in names:
        numbers_csv(tmp_path / "day=1" / name, [2])
    assert f"--option 'pathGlobFilter={glob}'" in cli("sample", tmp_path, "-k", 9, status=1).err
    assert cli("sample", tmp_path, "-k", 9, "--option", f"pathGlobFilter={glob}").out.count("2,4,1") == len(names)


def test_a_pipe_has_the_record_limit():
    result = without_java("sample", "-", "-k", 1, input=b"a\n" + b"x" * (65 << 20))
    assert (result.returncode, result.stdout, b"64 MiB limit" in result.stderr) == (1, b"", True)
    long = b"x" * (3 << 20) + b"\n"
    assert without_java("sample", "-", "-k", 9, input=b"a\n" + long + b"b").stdout == b"a\n" + long + b"b\n"


@EACH_READER
def test_formulas_are_escaped_on_request_and_the_sample_still_opens_unchanged(session, reader, cli, tmp_path):
    plain, safe = "=h,n\n=1+1,-5\n@x,'=y\n-2+3,'z\n", "'=h,n\n'=1+1,-5\n'@x,''=y\n'-2+3,'z\n"
    arguments = write(tmp_path / "in/a.csv", plain).parent, "-k", 9
    assert cli("sample", *arguments).out == plain
    assert cli("sample", *arguments, "--escape-formulas", "--reader", reader).out == safe
    cli("update", *arguments, "--escape-formulas", "-o", tmp_path / "out")
    write(tmp_path / "in/b.csv", "=h,n\n+x,1\n")
    cli("update", *arguments, "-o", tmp_path / "out")
    assert stored_text(tmp_path / "out") == safe + "'+x,1\n"
    saved = open_sample(session, tmp_path / "out")
    assert ([*types_of(saved)], rows(saved)[1]) == (["=h", "n"], ("@x", "'=y"))


def test_an_output_flag_replaces_the_job_files_table():
    arguments = ["sample", "--config", str(ROOT / "conf/table.toml")]
    jobs = [parse_job(arguments + more) for more in ([], ["-o", "out"])]
    assert [(job.output, job.output_table) for job in jobs] == [(None, "samples.orders"), ("out", None)]


def test_an_interrupt_that_lands_in_a_finalizer_still_ends_the_run_with_one_line():
    script = """
import os, signal, time, weakref
from reservoir_spark.cli import main
def run(*arguments, **keywords):
    weakref.finalize(set(), lambda: (os.kill(os.getpid(), signal.SIGTERM), time.sleep(9)))
    time.sleep(30)
main._run = run
main.main([])
"""
    result = subprocess.run([sys.executable, "-c", script], env=NO_JAVA, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (143, "error: interrupted\n")
