import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from reservoir_spark import sample, sample_files
from reservoir_spark.sampling.designs import uniform
from tests.helpers import stored_text


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    rng, n = np.random.default_rng(1), 5000
    kinds = [lambda: rng.normal(size=n), lambda: rng.pareto(0.7, n), lambda: [f"v{v}" for v in rng.zipf(1.2, n)]]
    path = tmp_path_factory.mktemp("wide") / "wide.parquet"
    pd.DataFrame({"sorted": range(n)} | {f"x{at}": kinds[at % 3]() for at in range(99)}).to_parquet(path)
    return path


def test_a_fair_sample_of_100_columns_raises_no_alarm(spark, cli, wide, tmp_path):
    cli("sample", wide, "-k", 300, "--seed", 1, "-o", tmp_path / "s")
    assert (
        "The sample looks like the whole" in cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare").err
    )


def test_the_first_rows_of_a_sorted_table_do(spark, cli, wide, tmp_path, monkeypatch):
    monkeypatch.setattr(uniform, "draw_ranks", lambda *_: np.arange(300))
    cli("sample", wide, "-k", 300, "--columns", "x0,sorted", "-o", tmp_path / "s")
    assert "chance allows: sorted." in cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare").err


def test_the_command_on_the_page_repeats_the_sample(spark, cli, data, tmp_path):
    arguments = ["-k", 30, "--by", "Island", "--where", "`Body Mass (g)` > 3500 AND Sex != 'x'", "--add-weight", "w"]
    cli("sample", data / "real/penguins_raw.csv", *arguments, "-o", tmp_path / "s")
    cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare")
    page = (tmp_path / "r.html").read_text()
    cli(*shlex.split(html.unescape(re.search("<code>(.*)</code>", page)[1]))[1:-1], tmp_path / "again")
    assert stored_text(tmp_path / "again") == stored_text(tmp_path / "s")
    assert "Body Mass (g) <small>numbers in text" in page
    assert "not a web page" in cli("report", tmp_path / "s", "-o", tmp_path / "again/_MANIFEST", status=1).err


@pytest.mark.parametrize(("k", "phrase"), [(0, "The sample is empty"), (5, "Every sampled value is null")])
def test_odd_samples_give_a_page_in_which_text_stays_text(spark, cli, tmp_path, k, phrase):
    columns = "'<script>x</script>' `<b>{{name}}`, int(NULL) nothing, map(id, array(id)) nested, "
    columns += "X'00' bytes, date'1500-01-01' d, 1e308 * id / 9D e"
    drawn = sample(spark.sql(f"SELECT {columns} FROM range(2)"), k)
    drawn.write(tmp_path / "s")
    cli("report", tmp_path / "s", "-o", tmp_path / "r.html")
    assert phrase in (tmp_path / "r.html").read_text()
    for page in ((tmp_path / "r.html").read_text(), drawn._repr_html_()):
        assert "&lt;b&gt;{{name}}" in page
        assert "<script" not in page


def test_a_sample_of_everything_gives_exact_estimates(spark, data):
    table = (
        sample_files(spark, data / "real/penguins_raw.csv", 999)
        .estimates()
        .set_index(["column", "statistic"])
        .sort_index()
    )
    truth = pd.read_csv(data / "real/penguins_raw.csv")["Body Mass (g)"]
    for statistic, value in {"mean": truth.mean(), "total": truth.sum(), "null_share": 2 / 344}.items():
        assert table.loc[[("Body Mass (g)", statistic)]].iloc[0].tolist()[1:] == pytest.approx([value] * 3)
