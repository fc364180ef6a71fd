import json

import pandas as pd
import pytest

from reservoir_spark import InputError, MergeError, UsageError, merge_samples, open_sample, sample, sample_files, update
from reservoir_spark.formats.columnar_files import ColumnarFiles
from reservoir_spark.sampling import estimated
from tests.helpers import (
    EACH_READER,
    column,
    manifest,
    repeating_words,
    rows,
    stored_text,
    write,
)

WHERE = {"where": "n % 7 = 0", "seed": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("estimated")
    for name, numbers in {"a": range(35_000), "b": range(35_000, 70_000)}.items():
        rows = pd.DataFrame({"n": numbers, "m": [n + 1 for n in numbers]})
        rows.to_parquet(write(path / f"parquet/{name}.parquet", ""))
        rows.to_csv(write(path / f"csv/{name}.csv", ""), index=False)
        rows.to_json(write(path / f"json/{name}.json", ""), orient="records", lines=True)
    return path


@EACH_READER
@pytest.mark.parametrize(("format", "step"), [("parquet", 7), ("csv", 7), ("json", 7), ("parquet", 35)])
def test_the_rows_match_with_any_reader(session, folder, format, step, reader):
    search = {"where": f"n % {step} = 0", "seed": 1, "columns": "m", "estimate_population": True}
    drawn = sample_files(session, folder / format, 50, reader=reader, **search)
    assert [int(m) % step for m in set(column(drawn, "m"))] == [1] * 50
    low, high = drawn.population_interval or [drawn.population] * 2  # Spark's reader counts in full
    assert low <= 70_000 // step <= high


def test_the_estimate_is_marked_everywhere_and_is_never_merged(cli, folder, tmp_path):
    out = tmp_path / "out"
    run = cli(
        "sample",
        folder / "csv",
        "-k",
        50,
        "--where",
        WHERE["where"],
        "--seed",
        1,
        "--estimate-population",
        "-o",
        out,
        "--json",
    )
    assert "50 of about " in run.err
    assert json.loads(run.out)["estimate"] == manifest(out)["estimate"] and manifest(out)["estimate"]["of"] == 70_000
    cli("report", out, "-o", tmp_path / "page.html")
    assert "N is an estimate" in (tmp_path / "page.html").read_text()
    saved = open_sample(out)
    table = saved.estimates().query("column == 'n'").set_index("statistic")
    spread = (table["high"] - table["low"]) / table["estimate"]
    assert spread["total"] > 1.2 * spread["mean"]
    cli(*repeating_words(out), tmp_path / "again")
    assert stored_text(tmp_path / "again") == stored_text(out)
    with pytest.raises(MergeError, match="only an estimate"):
        merge_samples([out])
    with pytest.raises(InputError, match="only an estimate"):
        update(folder / "csv", 50, output=out, **WHERE)
    with pytest.raises(UsageError, match="--estimate-population"):
        update(folder / "csv", 50, output=tmp_path / "new", estimate_population=True, **WHERE)
    with pytest.raises(UsageError, match="full count"):
        sample(folder / "csv", 50, by="m", estimate_population=True, **WHERE)


def test_rare_matches_are_counted(session, folder):
    drawn = sample_files(session, folder / "parquet", 5, where="n < 9", estimate_population=True)
    assert (drawn.size, drawn.population, drawn.population_interval) == (5, 9, None)
    assert "too few" in drawn.notes[0]


@pytest.mark.parametrize(("where", "cost"), [("n % 7 = 0", 10_000), ("n < 20000", 40)])
def test_a_search_that_a_scan_answers_fetches_only_the_sample(session, folder, monkeypatch, where, cost):
    """The second is cheaper only since statistics rule out one of the two files."""
    monkeypatch.setattr("reservoir_spark.engines.spark_engine.DRIVER_BYTES", 0)
    fetch, sizes, found = ColumnarFiles.fetch, [], []
    monkeypatch.setattr(ColumnarFiles, "fetch", lambda *given: sizes.append(len(given[-1])) or fetch(*given))
    for rows_for_a_fetch in (cost, 0):
        monkeypatch.setattr(estimated, "FETCH_COST", rows_for_a_fetch)
        drawn = sample_files(session, folder / "parquet", 50, where=where, seed=1, estimate_population=True)
        found.append((rows(drawn), drawn.population_interval))
    assert found[0] == found[1]
    assert sizes[:2] == [50, 1000]
