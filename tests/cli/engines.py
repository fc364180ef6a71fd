"""Running one command in this process and on Spark, and comparing all that a user could."""

import json

import pyarrow.parquet as pq
import pytest

from reservoir_spark import open_sample
from tests.helpers import manifest, stored_text

ON_SPARK = "--master", "local[2]"


@pytest.fixture
def compare(spark, cli, alone, tmp_path_factory):
    """A function from arguments to the reason why Spark had to run, if it had to."""

    def written(*arguments):
        out = tmp_path_factory.mktemp("engine") / "out"
        summary = json.loads(cli("sample", *arguments, "-o", out, "--json").out)
        stored, df = manifest(out), open_sample(spark, out).df
        del stored["written_at"], stored["output"]["files"], stored["output"]["figures"]
        stored["notes"] = [note for note in stored["notes"] if "taken to be in UTC" not in note]  # a connector knows
        figures = [pq.read_table(path).to_pydict() for path in out.glob("_figures-*")]
        values = df.selectExpr("to_json(struct(*))").collect() if df.columns else df.count()
        text = stored_text(out) if stored["output"]["format"] not in ("parquet", "orc", "arrow") else None
        return summary["engine_reason"], [stored, df.schema, values, figures, text]

    def run(*arguments, printed=()):
        arguments = *arguments, "--seed", 1
        (reason, ours), (asked, theirs) = written(*arguments), written(*arguments, *ON_SPARK)
        assert asked == "--master was given"
        for one, other in zip(ours, theirs, strict=True):
            assert one == other
        for more in printed:
            here, there = (cli("sample", *arguments, *more, *engine) for engine in ((), ON_SPARK))
            assert here.out == there.out
            assert reason or "in this process" in here.err
        return reason

    return run
