"""The manual is true: its examples run as written on the flights, and print what it shows."""

import re
import shlex
import subprocess

import pytest

from reservoir_spark.cli.job import parse_job
from tests import flights, reference
from tests.helpers import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
# The pages whose examples need no server, in the order in which the README leads to them.
IN_ORDER = [
    ROOT / name
    for name in dict.fromkeys(re.findall(r"docs/\w+\.md", (ROOT / "README.md").read_text().partition("## Manual")[2]))
    if name not in ("docs/stores.md", "docs/connect.md", "docs/deploy.md")
]
EXAMPLE = re.compile(r"```(sh|python)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)


@pytest.fixture
def run_example(spark, cli, capfd, alone, tmp_path, monkeypatch):
    """A function that runs a block as in a clone after `make flights`, and returns what it has printed."""
    flights.by_month(tmp_path / "flights")
    flights.others(tmp_path / "aviation")
    (tmp_path / "conf").symlink_to(ROOT / "conf")
    monkeypatch.chdir(tmp_path)

    def run(language, block):
        printed = ""
        if language == "python":  # Spark would take these paths from the JVM's own folder
            capfd.readouterr()
            exec(re.sub(r'(\.csv\(|Location", )"', rf'\1"{tmp_path}/', block), {"spark": spark})
            printed = capfd.readouterr().out
        for words in (
            shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines() if language == "sh"
        ):
            if words[0] == "python":
                subprocess.run(words, check=True)
            elif words[0] == "reservoir-spark":
                printed += "".join(cli(*words[1:]))
        return printed.replace(str(tmp_path), "/data")

    return run


def timeless(text):
    return re.sub(r" in \d+\.\ds", "", text)


@pytest.mark.parametrize("pages", [[], pytest.param(IN_ORDER, marks=pytest.mark.long)], ids=["README", "all"])
def test_the_examples_run_in_order_and_print_what_is_shown(run_example, tmp_path, pages):
    for page in [ROOT / "README.md", *pages]:
        for example in EXAMPLE.finditer(page.read_text()):
            printed = run_example(example[1], example[2])
            assert example[3] is None or timeless(printed) == timeless(example[3]), page.name
    assert (tmp_path / "out/first.csv").exists()
    assert {path.name for path in tmp_path.iterdir()} == {"flights", "aviation", "conf", "out"}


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
