"""Running one command in this process and on Spark, and comparing all that a user could."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import open_sample
from tests.helpers import manifest, use_tasks

ON_SPARK = "--master", "local[2]"


def all_about(spark, out):
    """The manifest, the rows as Spark reads them, the per-row values and any text of each sample in a folder."""
    found = []
    for folder in sorted(path.parent for path in out.rglob("_MANIFEST")):
        stored, df = manifest(folder), open_sample(spark, folder).df
        format = stored["output"]["format"]
        del stored["written_at"], stored["output"]["files"], stored["output"]["figures"]
        stored["notes"] = [note for note in stored["notes"] if "taken to be in UTC" not in note]  # a connector knows
        if stored["route"] == "filter":  # Spark's own reader is the quicker one there, and the manifest says so
            del stored["reader"], stored["fallback_reason"]
        figures = [pq.read_table(path) for path in sorted(folder.glob("_figures-*"))]
        values = df.selectExpr("to_json(struct(*))").collect() if df.columns else df.count()
        texts = [part.read_bytes() for part in sorted(folder.glob("part-*"))]
        texts[1:] = [text.partition(b"\n")[2] if format in ("csv", "tsv") else text for text in texts[1:]]
        text = b"".join(texts) if format not in ("parquet", "orc", "arrow") else None
        found += [stored, df.schema, values, figures and pa.concat_tables(figures).to_pydict(), text]
    assert found
    return found


@pytest.fixture
def compare(spark, cli, alone, tmp_path_factory, monkeypatch):
    """A function from arguments to the reason why Spark had to run, if it had to.

    Commands that are given one folder `within` write to the same two places, as an update must.
    On Spark, its tasks do the work.
    """
    use_tasks(monkeypatch)

    def written(out, *arguments):
        summary = json.loads(cli(*arguments, "-o", out, "--json").out)
        return next(iter(summary.get("parts", {"": summary}).values()))["engine_reason"], all_about(spark, out)

    def run(*arguments, command="sample", printed=(), within=None):
        arguments, folder = (command, *arguments, "--seed", 1), within or tmp_path_factory.mktemp("engine")
        reason, ours = written(folder / "here", *arguments)
        asked, theirs = written(folder / "there", *arguments, *ON_SPARK)
        assert asked == "--master was given"
        for one, other in zip(ours, theirs, strict=True):
            assert one == other
        for more in printed:
            here, there = (cli(*arguments, *more, *engine) for engine in ((), ON_SPARK))
            assert here.out == there.out
            assert reason or "on Spark" not in here.err
        return reason

    return run
