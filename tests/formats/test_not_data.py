"""A file that is no data is refused with what to do, as a file and on a pipe."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, orc

from reservoir_spark import InputError, open_sample, sample, sample_files, update
from reservoir_spark.formats.settings import ReadSettings
from tests.filesystems.test_codecs import PACKERS, TEXT
from tests.helpers import read_alone, rows, write

LFS = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'a' * 64}\nsize 12345\n".encode()
TABLE = pa.table({"n": range(99)})


def tar(format):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=format) as archive:
        (member := tarfile.TarInfo("a.csv")).size = len(TEXT)
        archive.addfile(member, io.BytesIO(TEXT))
    return packed.getvalue()


CONTENTS = {
    "tar -xf": [
        tar(tarfile.GNU_FORMAT),
        gzip.compress(tar(tarfile.PAX_FORMAT)),
        bz2.compress(tar(tarfile.USTAR_FORMAT)),
    ],
    "git lfs pull": [LFS],
    "git annex get": [f"/annex/objects/SHA256E-s9--{'a' * 64}.csv\n".encode()],
    "compressed twice": [gzip.compress(gzip.compress(TEXT))],
    "Unpack it": [lzma.compress(TEXT), lzma.compress(TEXT, lzma.FORMAT_ALONE)],
    "Export it": [pickle.dumps(list(range(99)), 4)],
    "Copy it again": [bytes(9999)],
    "PDF": [b"%PDF-1.7\n1 0 obj\n"],
}
WRITERS = {
    "sqlite": lambda path: sqlite3.connect(path).executescript("CREATE TABLE t (n)").connection.close(),
    "duckdb": lambda path: duckdb.connect(path).close(),
    "feather": lambda path: feather.write_feather(TABLE, path),
    "orc": lambda path: orc.write_table(TABLE, path),
    "numpy": lambda path: np.arange(99).tofile(path),
}


@pytest.mark.parametrize("advice", CONTENTS)
def test_such_a_file_is_refused_under_any_name_and_among_good_ones(tmp_path, piped, advice):
    for at, content in enumerate(CONTENTS[advice]):
        for name in ("csv", "txt", "json", "tar.gz"):
            folder = write(tmp_path / f"{at}{name}/z.{name}", content).parent
            write(folder / f"a.{name}", '{"n": 1}\n' if name == "json" else TEXT)
            with pytest.raises(InputError, match=f"z.{name} is not.*{advice}"):
                read_alone(folder, ReadSettings())
        assert advice in piped(content, status=1).err


@pytest.mark.parametrize("kind", WRITERS)
def test_another_format_is_not_read_as_text(tmp_path, kind):
    WRITERS[kind](str(tmp_path / "file"))
    with pytest.raises(InputError, match=r"is not text|looks binary"):
        read_alone(tmp_path / "file", ReadSettings("text"))


@pytest.mark.parametrize("format", ["parquet", "orc", "avro"])
def test_a_pointer_to_a_columnar_file_says_how_to_fetch_it(tmp_path, format):
    with pytest.raises(InputError, match="git lfs pull"):
        read_alone(write(tmp_path / f"a.{format}", LFS), ReadSettings())


@pytest.mark.long
def test_sparks_reader_and_update_refuse_it_too(spark, tmp_path):
    write(tmp_path / "in/a.txt", "line\n")
    update(spark, tmp_path / "in", 9, output=tmp_path / "out")
    write(tmp_path / "in/b.txt", LFS)
    with pytest.raises(InputError, match="git lfs pull"):
        update(spark, tmp_path / "in", 9, output=tmp_path / "out")
    with pytest.raises(InputError, match="git lfs pull"):
        sample_files(spark, tmp_path / "in", 9, reader="spark")


def test_a_saved_sample_opens_whatever_its_first_row_looks_like(session, tmp_path):
    sample(pa.table({"line": ["%PDF-1.7"]}), 1).write(tmp_path / "out", "text")
    assert rows(open_sample(session, tmp_path / "out")) == [("%PDF-1.7",)]


@pytest.mark.parametrize("suffix", ["gz", "bz2", "zst", "lz4"])
def test_a_pipe_is_decompressed_as_a_file_is(piped, suffix):
    packed = PACKERS[suffix](TEXT[:999]) + PACKERS[suffix](TEXT[999:])
    assert piped(packed).out == piped(packed, "--format", "csv").out == TEXT.decode()
    assert "cannot read standard input" in piped(packed[:-9], status=1).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
def test_a_pipes_lines_are_whole_across_chunks(piped, monkeypatch, encoding):
    monkeypatch.setattr("reservoir_spark.cli.pipe.CHUNK_BYTES", 7)
    text = "é\n" * 40_000 + "a line of several chunks\n\nĊ\r\nlast"
    result = piped(text.encode(encoding))
    assert (result.out, "40,004 of 40,004" in result.err) == (text.replace("\r", "") + "\n", True)
