import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reservoir_spark import sample
from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.designs import uniform
from reservoir_spark.report import charts
from tests.helpers import stored_text, write


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    rng, n = np.random.default_rng(1), 5000
    kinds = [lambda: rng.normal(size=n), lambda: rng.pareto(0.7, n), lambda: [f"v{v}" for v in rng.zipf(1.2, n)]]
    path = tmp_path_factory.mktemp("wide") / "wide.parquet"
    pd.DataFrame({"sorted": range(n)} | {f"x{at}": kinds[at % 3]() for at in range(99)}).to_parquet(path)
    return path


def test_a_fair_sample_of_100_columns_raises_no_alarm(cli, wide, tmp_path):
    cli("sample", wide, "-k", 300, "--seed", 1, "-o", tmp_path / "s")
    assert (
        "The sample looks like the whole" in cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare").err
    )


def test_the_first_rows_of_a_sorted_table_do(cli, wide, tmp_path, monkeypatch):
    monkeypatch.setattr(uniform, "draw_ranks", lambda *_: np.arange(300))
    cli("sample", wide, "-k", 300, "--columns", "x0,sorted", "-o", tmp_path / "s")
    assert "chance allows: sorted." in cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare").err


def test_the_command_on_the_page_repeats_the_sample(session, cli, data, tmp_path):
    arguments = ["-k", 30, "--by", "Island", "--where", "`Body Mass (g)` > 3500 AND Sex != 'x'", "--add-weight", "w"]
    cli("sample", data / "real/penguins_raw.csv", *arguments, "-o", tmp_path / "s")
    cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare")
    page = (tmp_path / "r.html").read_text()
    cli(*shlex.split(html.unescape(re.search("<code>(.*)</code>", page)[1]))[1:-1], tmp_path / "again")
    assert stored_text(tmp_path / "again") == stored_text(tmp_path / "s")
    assert "Body Mass (g) <small>numbers in text" in page
    own = write(tmp_path / "index.html", '<!doctype html>\n<html lang="en">\n<head>\n<title>My site</title>')
    assert "not an earlier report" in cli("report", tmp_path / "s", "-o", own, status=1).err


@pytest.mark.parametrize(("k", "phrase"), [(0, "The sample is empty"), (5, "<b>nothing</b> is <i>null</i>")])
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


def test_a_sample_of_everything_gives_exact_estimates(data):
    table = sample(data / "real/penguins_raw.csv", 999).estimates().set_index(["column", "statistic"]).sort_index()
    truth = pd.read_csv(data / "real/penguins_raw.csv")["Body Mass (g)"]
    for statistic, value in {"mean": truth.mean(), "total": truth.sum(), "null_share": 2 / 344}.items():
        assert table.loc[[("Body Mass (g)", statistic)]].iloc[0].tolist()[1:] == pytest.approx([value] * 3)


def test_the_first_screen_has_flagged_columns_and_no_constants_or_totals_of_labels(cli, tmp_path, monkeypatch):
    rng, n = np.random.default_rng(1), 3000
    table = {"source": "web", "year": 2013, "userId": rng.permutation(n), "birth_year": rng.integers(1950, 2000, n)}
    pd.DataFrame(table | {"paid": rng.integers(9, size=n), "sorted": range(n)}).to_parquet(tmp_path / "t.parquet")
    monkeypatch.setattr(uniform, "draw_ranks", lambda *_: np.arange(300))
    cli("sample", tmp_path / "t.parquet", "-k", 300, "-o", tmp_path / "s")
    cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare")
    page = (tmp_path / "r.html").read_text()
    cards = dict(re.findall(r"<h3>(\w+)(.*?)</section>", page, re.S))
    assert [(name, "total" in card) for name, card in cards.items()] == [
        ("sorted", True),
        ("paid", True),
        ("birth_year", False),
        ("userId", False),
    ]
    assert "<b>source</b> is web; <b>year</b> is 2013." in page
    assert re.search(r"<td>mean</td><td>197\d\.?\d*<", cards["birth_year"])


def test_flight_numbers_have_no_total_and_nearly_unique_texts_no_commonest_values(cli, tmp_path):
    table = {"flight": range(100), "flights": range(100), "tail": [f"N{n % 90}" for n in range(100)]}
    sample(pd.DataFrame(table | {"origin": ["N1", "N2"] * 50}), 100).write(tmp_path / "s")
    cli("report", tmp_path / "s", "-o", tmp_path / "r.html")
    cards = dict(re.findall(r"<h3>(\w+)(.*?)</section>", (tmp_path / "r.html").read_text(), re.S))
    assert [name for name, card in cards.items() if "total" in card or "N1" in card] == ["flights", "origin"]


@pytest.mark.parametrize("size", [["-k", 40], ["--budget", "w=150"]])
def test_a_mixture_is_compared_with_its_own_groups_and_its_command_repeats_it(session, cli, tmp_path, size):
    table = pd.DataFrame({"g": ["a,b", "c", "left out"] * 100, "w": [1, 5, 1000] * 100, "n": range(300)})
    table.to_csv(tmp_path / "t.csv", index=False)
    cli("sample", tmp_path / "t.csv", "--by", "g", "--quota", '"a,b"=0.25,c=0.75', *size, "-o", tmp_path / "s")
    assert "does not look" not in cli("report", tmp_path / "s", "-o", tmp_path / "r.html", "--compare").err
    page = (tmp_path / "r.html").read_text()
    assert '<td>total</td><td>600</td><td>600 to 600</td><td class="true">600</td>' in page
    cli(*shlex.split(html.unescape(re.search("<code>(.*)</code>", page)[1]))[1:-1], tmp_path / "again")
    assert stored_text(tmp_path / "again") == stored_text(tmp_path / "s")


@pytest.mark.parametrize(
    ("size", "population", "count"), [(10, 100, 3), (90, 100, 60), (1000, 10**7, 10**5), (5, 9, 9)]
)
def test_the_band_of_a_parts_quota_is_scipys(size, population, count):
    for replace, law in (
        (True, stats.binom(size, count / population)),
        (False, stats.hypergeom(population, count, size)),
    ):
        record = SampleRecord(Design(size, replace=replace), 1, size, population)
        assert charts._usual_quotas(count, record) == law.interval(0.95)
