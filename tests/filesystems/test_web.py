"""What only the web and the hub have: signatures, redirects and servers with no ranges. tests/stores has the rest."""

import base64
import gzip
import json
import logging
import os
import re
import subprocess
import sys
import zlib
from urllib.parse import unquote

import brotli
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, OutputError, SamplingError, UsageError, sample, sample_files
from reservoir_spark.filesystems import requests
from tests.filesystems.web_server import DATASET, WebServer, hub_variables, serving
from tests.helpers import numbers_csv, stored_text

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


@pytest.mark.parametrize("login", ["s3cr3t:", ":s3cr3t", "s3cr3t", "ann:s3cr3t%2F@"])
def test_a_key_before_the_host_is_sent_and_never_shown(web, cli, tmp_path, login):
    web.token = f"Basic {base64.b64encode(unquote(login if ':' in login else login + ':').encode()).decode()}"
    words = "sample", web.url.replace("//", f"//{login}@") + "/a.csv", "-k", 5, "--index", tmp_path / "index"
    said = [*cli(*words, "-o", tmp_path / "out", "--json"), *cli(*words, "--explain"), *cli(*words, "-x", status=2)]
    cli("report", tmp_path / "out", "-o", tmp_path / "report.html")
    web.token = "another"
    said += cli(*words, "--verbose", status=1)
    kept = [(tmp_path / name).read_bytes() for name in ("out/_MANIFEST", "report.html")]
    kept.append(gzip.decompress(next((tmp_path / "index").iterdir()).read_bytes()))
    assert "s3cr3t" not in "".join([*said, *map(bytes.decode, kept)])


@pytest.mark.parametrize("url", ["http://ann:s3cr3t/x@127.0.0.1/a.csv", "s3://s3cr3t:@data/a", "s3://:s3cr3t@data/a"])
def test_a_key_that_cannot_be_sent_is_refused_and_not_shown(cli, url):
    assert "s3cr3t" not in cli("sample", url, "-k", 1, "--verbose", status=2).err


@pytest.mark.parametrize("queries", [("?id=1", "?id=2"), ("", "?page=2"), ("?page=2", "")])
def test_urls_that_differ_only_in_their_queries_are_refused(web, queries):
    with pytest.raises(UsageError, match="two queries"):
        drawn([f"{web.url}/a.csv{query}" for query in queries])


@pytest.mark.parametrize("gives_ranges", [True, False])
def test_a_file_with_no_tag_and_no_date_is_known_by_its_bytes(web, cli, tmp_path, gives_ranges):
    web.headers, web.gives_ranges = {"ETag": None, "Last-Modified": None}, gives_ranges
    words = "update", f"{web.url}/b.csv", "-k", 5, "--follow", "--index", tmp_path / "index", "-o", tmp_path / "out"
    for text, is_new in (("n\n1\n2\n", True), ("n\n1\n2\n", False), ("n\n345\n", True)):
        web.put({"b.csv": text.encode()})
        assert ("Nothing is new" not in cli(*words).err, stored_text(tmp_path / "out")) == (is_new, text)


@pytest.mark.parametrize("gives_ranges", [True, False])
@pytest.mark.parametrize("encoding", ["br", "deflate", "gzip"])
def test_what_the_server_has_compressed_is_unpacked(web, tmp_path, encoding, gives_ranges):
    compress = {"br": brotli.compress, "deflate": zlib.compress, "gzip": gzip.compress}[encoding]
    web.headers, web.gives_ranges = {"Content-Encoding": encoding}, gives_ranges
    web.put({"a.csv": compress((tmp_path / "a.csv").read_bytes())})
    assert sample(f"{web.url}/a.csv", 999).to_arrow() == sample(tmp_path / "a.csv", 999).to_arrow()


def test_an_unknown_encoding_is_named(web):
    web.headers = {"Content-Encoding": "dcb"}
    with pytest.raises(InputError, match="Content-Encoding: dcb"):
        drawn(f"{web.url}/a.csv")


def test_a_login_page_is_no_data_but_a_table_that_is_called_html_is(web, tmp_path):
    web.headers = {"Content-Type": "text/html; charset=utf-8"}
    web.put(dict.fromkeys(["export", "app.log", "page.html"], b"\n<form>\n<input name=password>\n</form>\n"))
    for name in ("export", "app.log"):
        with pytest.raises(InputError, match="not data but a web page"):
            drawn(f"{web.url}/{name}")
    assert len(drawn(f"{web.url}/page.html", format="text")) == 4
    assert drawn(f"{web.url}/a.csv") == drawn(tmp_path / "a.csv")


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


def test_no_token_is_sent_if_the_user_has_turned_that_off(web):
    words = [sys.executable, "-m", "reservoir_spark", "sample", f"hf://datasets/{DATASET}/a.csv", "-k", "1"]
    subprocess.run(words, env=os.environ | {"HF_HUB_DISABLE_IMPLICIT_TOKEN": "1"}, check=True, capture_output=True)
    assert {headers["Authorization"] for _, headers in web.requests} == {None}


CARD = """---
configs:
- config_name: default
  data_files:
  - {split: train, path: data/train-*}
  - {split: test, path: [data/test-*]}
- config_name: small
  data_dir: sample
- config_name: train_only
  data_files: data/train-*
---
"""


def test_a_dataset_gives_the_rows_of_one_config_and_no_description(web):
    names = ["data/train-0.jsonl", "data/test-0.jsonl", "data/raw.jsonl", "dataset_infos.json", "sample/0.jsonl"]
    web.files, dataset = dict.fromkeys(names, (b'{"n":1}\n', 0)), f"hf://datasets/{DATASET}"
    assert sample(dataset, 9).population == 4
    web.put({"README.md": CARD.encode()})
    for path in (dataset, f"{dataset}/**/*.jsonl"):
        with pytest.raises(InputError, match=f"configs default, small, train_only.* such as {dataset}/data/train-"):
            sample(path, 9)
    assert [sample(f"{dataset}/{path}", 9).population for path in ("data", "data/train-*", "sample")] == [2, 1, 1]
    assert sample([f"{dataset}/data", f"{dataset}/sample"], 9).population == 3


def test_a_conversion_that_is_partial_or_has_several_configs_is_refused(web):
    names = ["en/train/0000.parquet", "all/train/0000.parquet"]
    web.files, conversion = dict.fromkeys(names, web.files["a.parquet"]), f"hf://datasets/{DATASET}@~parquet"
    with pytest.raises(InputError, match="configs all, en"):
        drawn(conversion)
    web.files["all/partial-train/0000.parquet"] = web.files.pop(names[1])
    for path in ("all", "all/*/*.parquet"):
        with pytest.raises(InputError, match="only the first rows") as refusal:
            drawn(f"{conversion}/{path}")
    assert drawn(re.search(r"or name (\S+)", str(refusal.value))[1]) == drawn(f"{conversion}/en")


def test_the_web_is_not_written_to(web):
    with pytest.raises(OutputError, match="only be read"):
        sample(f"{web.url}/a.csv", 1).write(f"{web.url}/out")


@pytest.mark.long
def test_spark_reads_the_web_natively(spark, web, tmp_path):
    web.query, design = SIGNATURE, {"where": "n % 2 = 0"}
    found = sample_files(spark, f"{web.url}/a.parquet?{SIGNATURE}", 5, seed=1, **design)
    assert found.to_arrow() == drawn(tmp_path / "a.parquet", **design)
    assert "Spark does not reach" in sample_files(spark, f"{web.url}/a.csv?{SIGNATURE}", 5, reader="spark").notes[0]
