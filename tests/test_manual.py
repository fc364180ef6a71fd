"""The manual is true: its examples run as written, on a small stand-in for the flights."""

import re
import shlex
import subprocess

import pytest

from reservoir_spark.cli.job import parse_job
from tests import flights, reference
from tests.helpers import ROOT, write

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
TASKS = "sampling", "training", "scheduling", "report", "filters", "inputs", "tables", "engines", "subsets"


@pytest.mark.parametrize("page", ["README", *(pytest.param(f"docs/{task}", marks=pytest.mark.long) for task in TASKS)])
def test_the_examples_run(spark, cli, alone, tmp_path, monkeypatch, page):
    for month in (1, 2):
        lines = (
            f"{'AB'[n % 2]},{['EWR', 'JFK', 'LGA'][n % 3]},BOS,N{n % 50},{n % 90},{2000 + n}\n" for n in range(1500)
        )
        write(
            tmp_path / f"flights/2013-0{month}.csv", "carrier,origin,dest,tailnum,dep_delay,distance\n" + "".join(lines)
        )
    flights.others(tmp_path / "aviation")
    (tmp_path / "conf").symlink_to(ROOT / "conf")
    monkeypatch.chdir(tmp_path)
    ran = 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / f"{page}.md").read_text(), re.S):
        if language == "python":  # the stream's paths would be taken from the JVM's own folder
            exec(re.sub(r'"(flights|checkpoint)"', rf'"{tmp_path}/\1"', block), {"spark": spark})
        for words in (shlex.split(line, comments=True) for line in block.splitlines() if language == "sh"):
            if words[0] == "python":
                subprocess.run(words, check=True)
            elif words[0] == "reservoir-spark":
                ran += bool(re.search("^(Sampled|Report|engine )", "".join(cli(*words[1:])), re.M))
    assert ran == len(re.findall("^reservoir-spark ", (ROOT / f"{page}.md").read_text(), re.M)) > 0


def test_the_examples_for_clusters_and_buckets_are_valid():
    text = "".join(page.read_text() for page in PAGES).replace("\\\n", "")
    found = re.findall(r"^(?:AWS_\S+ reservoir-spark sample|spark-submit .*jobs/sample.py) (\w.*)", text, re.M)
    found += re.findall(r"^reservoir-spark sample (.* --remote .*)", text, re.M)
    assert len([parse_job(["sample", *shlex.split(words, comments=True)]) for words in found]) == 5


def test_the_reference_is_that_of_the_code():
    assert reference.PAGE.read_text() == reference.page(), "run python -m tests.reference"


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^):#]+)#?([^)]*)\)", page.read_text())]
    assert links
    assert [
        (page.name, file, anchor)
        for page, file, anchor in links
        if not (page.parent / file).exists() or (anchor and anchor not in anchors(page.parent / file))
    ] == []
