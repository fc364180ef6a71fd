"""What only the web and the hub have: signatures, redirects and servers with no ranges. tests/stores has the rest."""

import gzip
import json
import logging

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, OutputError, SamplingError, UsageError, sample, sample_files
from reservoir_spark.filesystems import requests
from tests.filesystems.web_server import DATASET, WebServer, hub_variables, serving
from tests.helpers import numbers_csv

pytestmark = pytest.mark.usefixtures("alone")
SIGNATURE = "Expires=9&Signature=s3cr3t%2Fvalue"


@pytest.fixture
def web(tmp_path, monkeypatch):
    numbers_csv(tmp_path / "a.csv", range(900))
    pq.write_table(pa.table({"n": range(900)}), tmp_path / "a.parquet")
    with serving(WebServer("127.0.0.1")) as server:
        server.put({name: (tmp_path / name).read_bytes() for name in ("a.csv", "a.parquet")})
        for name, value in hub_variables(server.url, tmp_path / "hub").items():
            monkeypatch.setenv(name, value)
        yield server


def drawn(path, **keywords):
    return sample(path, 5, seed=1, **keywords).to_arrow()


def test_a_signature_is_sent_and_never_shown(web, cli, tmp_path, caplog, monkeypatch):
    web.query, url = SIGNATURE, f"{web.url}/a.csv?{SIGNATURE}"
    caplog.set_level(logging.DEBUG)
    words = "-k", 5, "--index", tmp_path / "index", "--json", "--verbose"
    said = [*cli("update", url, *words, "-o", tmp_path / "out"), *cli("sample", url, *words, "--explain")]
    web.query = "renewed"
    assert (
        json.loads(cli("update", f"{web.url}/a.csv?renewed", *words, "-o", tmp_path / "out").out)["status"]
        == "unchanged"
    )
    said += cli("sample", url, "-k", 5, "--verbose", status=1)
    assert "status 403" in said[-1]
    said += cli("report", "out", url, "--no-such-flag", url, status=2)
    monkeypatch.setattr(requests, "_PAUSES", (0, 0))
    with serving(WebServer("127.0.0.1")) as gone:
        pass
    said += cli("sample", f"{gone.url}/a.csv?{SIGNATURE}", "-k", 5, "--verbose", status=1)
    assert "does not answer" in said[-1]
    kept = [
        (tmp_path / "out/_MANIFEST").read_bytes(),
        gzip.decompress(next((tmp_path / "index").iterdir()).read_bytes()),
    ]
    assert all(f"{web.url}/a.csv".encode() in text for text in kept)
    assert "s3cr3t" not in "".join([*said, caplog.text, *map(bytes.decode, kept)])


def test_urls_that_differ_only_in_their_queries_are_refused(web):
    with pytest.raises(UsageError, match="two queries"):
        drawn([f"{web.url}/a.csv?id=1", f"{web.url}/a.csv?id=2"])


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_server_that_ignores_ranges_is_asked_once(web, tmp_path, name):
    web.gives_ranges = False
    found = sample(f"{web.url}/{name}", 5, seed=1)
    assert (found.to_arrow(), len(web.requests)) == (drawn(tmp_path / name), 1)
    assert "downloaded whole" in found.notes[0]


def test_a_redirect_is_followed_without_the_token(web, tmp_path):
    with serving(WebServer("127.0.0.2")) as other:
        web.token, web.elsewhere, other.commits = "Bearer dummy-token", other.url, web.commits
        assert drawn(f"hf://datasets/{DATASET}/a.parquet") == drawn(tmp_path / "a.parquet")
    assert {headers["Authorization"] for _, headers in other.requests} == {None}


def test_a_dataset_is_read_at_a_revision_and_without_its_card(web, tmp_path):
    web.files = {"data/a.parquet": web.files["a.parquet"], "README.md": (b"# A card\n", 0)}
    for revision in ("", "@main", "@~parquet", "@refs/convert/parquet"):
        assert drawn(f"hf://datasets/{DATASET}{revision}") == drawn(tmp_path / "a.parquet")
    for path, error in {f"{DATASET}@none": "does not exist", "name": "OWNER/NAME"}.items():
        with pytest.raises(SamplingError, match=error):
            drawn(f"hf://datasets/{path}")
    web.token = "another"
    with pytest.raises(SamplingError, match="HF_TOKEN"):
        drawn(f"hf://datasets/{DATASET}")


def test_the_web_is_not_written_to(web):
    with pytest.raises(OutputError, match="only be read"):
        sample(f"{web.url}/a.csv", 1).write(f"{web.url}/out")


@pytest.mark.long
def test_spark_reads_the_web_natively_or_not_at_all(spark, web, tmp_path):
    web.query, design = SIGNATURE, {"where": "n % 2 = 0"}
    found = sample_files(spark, f"{web.url}/a.parquet?{SIGNATURE}", 5, seed=1, **design)
    assert found.to_arrow() == drawn(tmp_path / "a.parquet", **design)
    with pytest.raises(InputError, match="only the native reader"):
        sample_files(spark, f"{web.url}/a.csv?{SIGNATURE}", 5, reader="spark")
