"""A slip in a call or a job file gets a short error that names the fix."""

import inspect
import re

import pyarrow as pa
import pytest

import reservoir_spark
from reservoir_spark import Reservoir, Sample, UsageError, sample, sample_files
from tests.helpers import numbers_csv, write

PUBLIC = [thing for name in reservoir_spark.__all__ if inspect.isfunction(thing := getattr(reservoir_spark, name))]


@pytest.mark.parametrize("function", [*PUBLIC, Reservoir, Sample.write, Sample.write_table], ids=lambda f: f.__name__)
def test_an_unknown_keyword_is_a_usage_error_and_still_a_type_error(function):
    with pytest.raises(UsageError, match=f"{function.__name__} has no keyword 'zzz'. It takes") as caught:
        function(zzz=1)
    assert isinstance(caught.value, TypeError)


def test_the_nearest_keyword_is_named():
    with pytest.raises(UsageError, match="Did you mean 'infer_types'"):
        sample_files(None, "a.csv", 1, infer_type=True)
    with pytest.raises(UsageError, match="expected a Spark DataFrame"):  # so the keywords were taken
        sample([1], 1, stable=False, unknown=None)


def test_a_job_file_takes_pairs_as_a_list_too(cli, tmp_path):
    numbers_csv(tmp_path / "b.csv", range(2))
    job = f"input = '{tmp_path}/${{a}}.csv'\nk = 9\noption = ['nullValue=1']\n"
    assert cli("sample", "--config", write(tmp_path / "job.toml", job + "set = ['a=b']")).out == "n,square\n0,0\n,\n"
    for wrong, fix in {"['a']": "KEY=VALUE", "[1]": "KEY=VALUE", "'a=b'": "must be a table", "3": "a table"}.items():
        assert fix in cli("sample", "--config", write(tmp_path / "job.toml", f"{job}set = {wrong}"), status=2).err


@pytest.mark.parametrize("size", [("-k", 2), ("--fraction", 0.2)])
def test_the_summary_says_how_a_pipe_was_read(piped, size):
    data = b"n,m\n" + b"1,2\n" * 10
    assert re.match("Sampled 2 of 10 rows", piped(data, size=size).err)
    assert re.match("Sampled 2 of 11 rows", piped(data, "--format", "text", size=size).err)


def test_each_function_that_has_a_size_can_require_it(tmp_path):
    data = write(tmp_path / "a.csv", "n\n1\n2\n")
    reservoir_spark.sample(data, 2, require_full=True).write(tmp_path / "saved")
    for short in (
        lambda: reservoir_spark.sample(data, 3, require_full=True),
        lambda: reservoir_spark.subset({"a": data}, [], 3, root="a", require_full=True),
        lambda: reservoir_spark.merge_samples(tmp_path / "saved", 3, require_full=True),
        lambda: reservoir_spark.update(data, 3, output=tmp_path / "new", require_full=True),
    ):
        with pytest.raises(reservoir_spark.InputError, match="only 2 rows, and k is 3"):
            short()
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("drawn", "now", "message"),
    [
        ("--fraction 0.5", "-k 1", "drawn with --fraction 0.5, but this run has -k 1."),
        ("-k 1", "-k 1 --weight n", "drawn with no --weight, but this run has --weight n."),
        ("-k 1 --option sep=,", "-k 1", "drawn with --option sep=,, but this run has no --option."),
    ],
)
def test_update_names_what_differs_as_it_would_be_typed(cli, tmp_path, drawn, now, message):
    words = numbers_csv(tmp_path / "a.csv", range(4)), "-o", tmp_path / "out"
    cli("sample", *words, *drawn.split())
    assert message in cli("update", *words, *now.split(), status=1).err


def test_conditions_that_are_given_apart_must_all_hold(cli, tmp_path):
    conditions = "--where", "n < 2 OR n > 6 -- the ends", "--where", "n % 2 = 1"
    assert cli("sample", numbers_csv(tmp_path / "a.csv", range(9)), "-k", 9, *conditions).out == "n,square\n1,1\n7,49\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 2", "-k is given twice"),
        ("--by n --by square", "with commas between"),
        ("-o a --output b", "--output is given twice"),
        ("--option sep=, --option sep=;", "gives sep two different values"),
    ],
)
def test_a_flag_with_two_values_is_refused(cli, tmp_path, flags, message):
    words = "sample", numbers_csv(tmp_path / "a.csv", range(1)), "-k", 1
    assert message in cli(*words, *flags.split(), status=2).err
    assert cli(*words, "-k", 1).out == "n,square\n0,0\n"


@pytest.mark.parametrize("section", ["parameters", "options", "conf"])
@pytest.mark.parametrize("line", ["where = 'n = 1'", "exclude = ['earlier']"])
def test_a_setting_below_a_section_of_a_job_file_is_refused(cli, tmp_path, section, line):
    job = write(tmp_path / "job.toml", f"input = 'a.parquet'\nk = 9\n[{section}]\n{line}\n")
    assert "move it above the first [section]" in cli("sample", "--config", job, status=2).err


def test_an_empty_parameter_is_refused(cli, tmp_path):
    job = write(tmp_path / "job.toml", "input = 'events/${day}'\nk = 9\n")
    assert "--set day has no value" in cli("sample", "--config", job, "--set", "day=", status=2).err


def test_in_python_each_note_is_one_warning_at_the_callers_line(tmp_path):
    data, out = write(tmp_path / "a.csv", "user,n\n,1\n,2\nann,3\n"), tmp_path / "out"
    each = {"by": "n", "allocation": "each"}
    noted = sample(pa.table({"n": [1]}, metadata={"made by": "me"}), 1)
    for call, note in [
        (lambda: sample(data, 1, key="user"), "is null in 2 rows"),
        (lambda: reservoir_spark.split(data, {"a": 1, "b": 1}, key="user"), "is null in 2 rows"),
        (lambda: reservoir_spark.subset({"a": data}, [], 1, root="a", key="user"), "^a: .*is null in 2 rows"),
        (lambda: reservoir_spark.update(data, 2, output=out, **each), "fewer than 2 rows"),
        (lambda: noted.write(tmp_path / "noted"), "metadata 'made by' is not in the output"),
    ]:
        with pytest.warns(reservoir_spark.SamplingWarning, match=note) as caught:
            call()
        assert [(warning.filename, warning.lineno) for warning in caught] == [(__file__, call.__code__.co_firstlineno)]
