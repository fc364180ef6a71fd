import pytest

from reservoir_spark import InputError
from tests.formats.test_text import read
from tests.helpers import listed, write


@pytest.mark.parametrize("marker", ["_delta_log/0.json", "metadata/v1.metadata.json"])
def test_a_table_is_never_read_as_loose_files(tmp_path, marker):
    write(tmp_path / "t" / marker, "{}")
    write(tmp_path / "t/data/a.parquet", "PAR1")
    for path in (tmp_path, tmp_path / "t", tmp_path / "t/data", tmp_path / "t/*/*.parquet"):
        with pytest.raises(InputError, match="deleted rows"):
            read(path, format="parquet")


@pytest.mark.parametrize(
    ("marker", "name"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/a", "Hudi"),
        ("schema/schema-0", "Paimon"),
    ],
)
def test_a_table_is_found_wherever_it_sorts_and_however_it_is_named(tmp_path, marker, name):
    write(tmp_path / "lake/a/p=1/a.parquet", "PAR1")
    write(tmp_path / "lake/z" / marker, "{}")
    file = write(tmp_path / "lake/z/p=1/a.parquet", "PAR1")
    (tmp_path / "link.parquet").symlink_to(file)
    for paths in (
        ["lake/*/*/*.parquet"],
        ["lake/*/p=1"],
        ["lake/**/*.parquet"],
        ["lake/*/*"],
        ["lake/a", "link.parquet"],
    ):
        with pytest.raises(InputError, match=rf"lake/z is a table \({name}\)"):
            listed(*(tmp_path / path for path in paths))


def test_text_beside_a_table_is_read_unless_it_is_the_tables_own(tmp_path):
    write(tmp_path / "schema/schema-0", "{}")
    assert read(write(tmp_path / "exports/a.csv", "a,b\n1,2\n"))[1:] == [["1", "2"]]
    with pytest.raises(InputError, match="catalog name"):
        read(write(tmp_path / "bucket-0/data-1.csv", "a,b\n1,2\n"))


@pytest.mark.parametrize(
    "file",
    [
        "base_0000005_v0000123/bucket_00000",
        "day=1/delta_0000006_0000006_0000/000000_0",
        "delete_delta_0000007_0000007_0000/bucket_00000",
        "delta_12345678_12345678_0000/bucket_00001_0",
    ],
)
def test_hive_acid_folders_are_refused(tmp_path, file):
    path = write(tmp_path / "t" / file, "1\n")
    for given in (tmp_path, path):
        with pytest.raises(InputError, match=r"/t is a table \(Hive ACID\).*In Hive"):
            listed(given)


def test_folders_that_only_sound_like_a_table_are_read(tmp_path):
    names = ["base_2026/a.csv", "delta_20260101_20260102/a.csv", "metadata/a.csv", "schema/a.csv"]
    paths = [str(write(tmp_path / name, "a,b\n1,2\n")) for name in names]
    assert [file.path for file in listed(tmp_path).files] == paths


@pytest.mark.parametrize("folder", ["main/t", "main/t/day=1"])
def test_a_ducklake_data_folder_is_refused(tmp_path, folder):
    name = "ducklake-019b3f0c-5a1e-7c2d-9d4e-0123456789ab"
    files = [write(tmp_path / folder / f"{name}{kind}.parquet", "PAR1") for kind in ("", "-delete")]
    for given in (tmp_path, tmp_path / "main/t", files[0], tmp_path / "**/*b.parquet"):
        with pytest.raises(InputError, match=r"main/t is a table \(DuckLake\).*In DuckDB"):
            listed(given)


def test_a_sidecar_makes_no_table_and_is_no_data(tmp_path):
    data = write(tmp_path / "x.csv", "a,b\n1,2\n")
    sidecar = write(tmp_path / "metadata/x.csv.metadata.json", '{"rows": 1}')
    write(tmp_path / "x.csv.sha256", "0" * 64)
    found = listed(tmp_path)
    assert [file.path for file in found.files] == [str(data)]
    assert found.notes == (f"left out 2 files that a tool wrote to describe another file, such as {sidecar}",)
    assert len(listed(data, sidecar, format="text").files) == 2
