"""What every store must do, with no JVM."""

import itertools
import os

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from reservoir_spark import InputError, OutputError, SamplingError, open_sample, sample, update
from reservoir_spark.engines.engine import Engine
from reservoir_spark.files.road import FileRoad
from reservoir_spark.formats.settings import ReadSettings
from tests.cluster import services
from tests.saved.crashes import crash_a_split_at_every_step
from tests.stores.conftest import AZURE_KEY

BUCKETS = pytest.mark.parametrize("store", ["s3", "google", "azure"], indirect=True)
LISTED = pytest.mark.parametrize("store", ["s3", "google", "azure", "hub"], indirect=True)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("in"), pa.table({"n": np.random.default_rng(1).integers(0, 2**60, 200_000)})
    pq.write_table(table, folder / "a.parquet", row_group_size=10_000)
    pyarrow.csv.write_csv(table, folder / "a.csv")
    return folder


def copied(store, file, folder):
    store.put({f"{folder}/{file.name}": file.read_bytes()})
    return f"{store.root}/{folder}/{file.name}"


def drawn(path, **keywords):
    return sample(path, 2, seed=1, **keywords).to_arrow()


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
def test_a_seed_has_the_rows_that_it_has_on_disk_and_only_ranges_are_read(store, files, name, tmp_path):
    path = copied(store, files / name, "same")
    assert drawn(path, index=tmp_path) == drawn(files / name)
    sent, _ = store.meter.measure(lambda: drawn(path, index=tmp_path))
    assert sent < 0.4 * (files / name).stat().st_size


@LISTED
def test_a_listing_comes_in_pages(store):
    count = 1001 if store.root.startswith("s3") else 8  # the other servers make pages of three
    store.put({f"paged/day=1/{n:04} é+.csv": f"n\n{n}\n".encode() for n in range(count)} | {"paged/_SUCCESS": b""})
    store.meter.requests.clear()
    listed, requests = Engine().find([f"{store.root}/paged"], ReadSettings("csv")).files, store.meter.requests
    assert [file.name for file in listed] == [f"{n:04} é+.csv" for n in range(count)]
    assert any(
        mark in request for request in requests for mark in ("continuation-token", "pageToken", "marker", "cursor")
    )
    assert sample(f"{store.root}/paged/*/000[12]*", 9).to_arrow().to_pydict() == {"n": ["1", "2"], "day": ["1", "1"]}


@pytest.mark.parametrize("fault", ["throttle", "reset", "cut"])
def test_a_rough_store_changes_nothing(store, files, fault, monkeypatch):
    path, faults, met = copied(store, files / "a.csv", "rough"), itertools.cycle([fault, *[None] * 6]), []

    def strike(head):
        is_spared = fault == "cut" and "range:" not in head.lower()
        met.append(None if is_spared else next(faults))
        return met[-1]

    monkeypatch.setattr(store.meter, "fault", strike)
    assert drawn(path) == drawn(files / "a.csv")
    assert fault in met


def test_a_file_that_changes_gives_no_mixed_sample(store, monkeypatch):
    path, count = f"{store.root}/changing/a.csv", FileRoad.count
    store.put({"changing/a.csv": b"n\n1\n2\n"})

    def count_and_change(*arguments):
        counted = count(*arguments)
        store.put({"changing/a.csv": b"n\n7\n8\n"})
        return counted

    monkeypatch.setattr(FileRoad, "count", count_and_change)
    if path.startswith("hf:"):  # a run reads one commit
        assert drawn(path)["n"].to_pylist() == ["1", "2"]
    else:
        with pytest.raises(InputError, match="changed while"):
            drawn(path)


def test_a_missing_file_a_denial_and_a_dead_endpoint_are_named(store, files, monkeypatch):
    path = copied(store, files / "a.csv", "errors")
    with pytest.raises(InputError, match="does not exist"):
        drawn(f"{store.root}/errors/none.csv")
    monkeypatch.setattr(store.meter, "fault", lambda head: "deny")
    with pytest.raises(SamplingError, match=r"refused.*(AWS_ACCESS|GOOGLE_APP|AZURE_STORAGE|signature|HF_TOKEN)"):
        drawn(path)
    ports = f":{store.meter.server_address[1]}", f":{services.free_port()}"
    for name in store.variables:
        monkeypatch.setenv(name, os.environ[name].replace(*ports))
    with pytest.raises(SamplingError, match="does not answer"):
        drawn(path.replace(*ports))


@pytest.fixture
def with_key(store, monkeypatch):
    """With a signature, Azurite fails the batch of requests that removes a folder."""
    monkeypatch.setenv("AZURE_STORAGE_KEY", AZURE_KEY)


@BUCKETS
def test_a_sample_is_published_replaced_and_updated(store, with_key, files):
    path, out = copied(store, files / "a.parquet", "updated"), f"{store.root}/samples/a"
    first = sample(path, 5, seed=1)
    first.write(out)
    assert open_sample(out).to_arrow() == first.to_arrow()
    with pytest.raises(OutputError, match="exists"):
        first.write(out)
    first.write(out, "csv", "overwrite")
    assert open_sample(out).to_arrow() == first.to_arrow()
    store.put({"updated/b.parquet": (files / "a.parquet").read_bytes()})
    assert update(f"{store.root}/updated", 5, output=out).population == 400_000


@pytest.mark.matrix
@BUCKETS
def test_a_crash_leaves_the_old_parts_or_the_new(store, with_key, monkeypatch):
    crash_a_split_at_every_step(None, Engine().locations.resolve(f"{store.root}/crash"), monkeypatch, stride=7)


@pytest.mark.parametrize("store", ["s3", "azure"], indirect=True)  # deltalake uses an API that Google's emulator lacks
def test_a_delta_table_is_read_with_the_same_settings(store, tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"n": range(9)}))
    store.put({f"delta/{file.relative_to(tmp_path)}": file.read_bytes() for file in tmp_path.rglob("*.*")})
    assert drawn(f"{store.root}/delta") == drawn(tmp_path)
