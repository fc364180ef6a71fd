"""The README's examples run as written, on a small copy of the demo's data."""

import re
import shlex

from tests.helpers import ROOT, manifest, write

README = (ROOT / "README.md").read_text()


def test_the_examples_run(spark, cli, tmp_path, monkeypatch):
    lines = (f"{n},{['EWR', 'JFK', 'LGA'][n % 3]},N{n % 50},{n % 90}\n" for n in range(3000))
    write(tmp_path / "flights/a.csv", "flight,origin,tailnum,dep_delay\n" + "".join(lines))
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^reservoir-spark (.*)", README, re.M)
    for command in commands:
        cli(*shlex.split(command, comments=True))
    assert (len(commands), manifest(tmp_path / "out")["size"]) == (6, 1000)
    names = {"spark": spark}
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1], names)
    assert (names["s"].size, names["parts"]["test"].size, len(names["r"].items)) == (1000, 600, 10)


def test_every_link_leads_to_a_file():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    links = [page.parent / target for page in pages for target in re.findall(r"\]\(([^):#]+)\)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []
