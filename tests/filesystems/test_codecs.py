"""Every codec, as its own command and as Spark write it: whole, in several frames, misnamed and cut short."""

import bz2
import gzip
import zlib
from importlib import import_module

import lz4.frame
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir_spark import InputError, SamplingError, sample_files
from reservoir_spark.filesystems.codecs import codec_of, decompress, framed
from tests.formats.test_text import read
from tests.helpers import column, configured, write

zstd = import_module(framed.ZSTD_MODULE)
TEXT = b"n,text\n" + b"".join(b"%d,row %d\n" % (n, n * n) for n in range(3000))
NUMBERS = [str(n) for n in range(3000)]
SKIPPABLE = b"\x50\x2a\x4d\x18\x04\0\0\0size"
PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "zst": zstd.compress,
    "lz4": lz4.frame.compress,
    "deflate": zlib.compress,
}


def long_window(data):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    return packer.compress(data) + packer.flush()


FILES = {
    **{f"frames.csv.{suffix}": pack(TEXT[:999]) + pack(TEXT[999:]) for suffix, pack in PACKERS.items()},
    "long.csv.zst": long_window(TEXT),
    "parallel.csv.zstd": SKIPPABLE + zstd.compress(TEXT),
    "named.csv.gzip": gzip.compress(TEXT),
    "zstd_unnamed": zstd.compress(TEXT),
    "lz4_unnamed.csv": lz4.frame.compress(TEXT),
    "gzip_misnamed.csv.zst": gzip.compress(TEXT),
    "plain_misnamed.csv.gz": TEXT,
}


@pytest.mark.long
@pytest.mark.parametrize("name", FILES)
def test_both_readers_find_the_codec_by_content(spark, tmp_path, name):
    path = write(tmp_path / name, FILES[name])
    assert [row[0] for row in read(path)[1:]] == NUMBERS
    assert column(sample_files(spark, path, 10**6, reader="spark"), "n") == NUMBERS


def test_sparks_reader_splits_no_compressed_file(spark, tmp_path):
    names = {"a.csv.gzip": "gz", "b.csv.zstd": "zst", "c.CSV.GZ": "gz", "d.csv.BZ2": "bz2", "e.csv.gz": "gz"}
    for name, suffix in names.items():
        write(tmp_path / name, PACKERS[suffix](TEXT))
    write(tmp_path / "f.csv.gzip", gzip.compress(TEXT.decode().encode("utf-16")))
    with configured(spark, {"spark.sql.files.maxPartitionBytes": "4000"}):
        assert column(sample_files(spark, tmp_path, 10**6, reader="spark"), "n") == NUMBERS * 6


@pytest.mark.parametrize("suffix", PACKERS)
def test_no_cut_or_damaged_frame_passes_for_a_whole_file(suffix):
    first, second = PACKERS[suffix](b"a\n" * 99), PACKERS[suffix](b"b\n" * 99)
    codec = codec_of(first, f"a.{suffix}")
    for data in [first + second[:size] for size in range(1, len(second))] + [first + b"?" + second[1:]]:
        with pytest.raises((OSError, EOFError), match="its compressed data"):
            b"".join(decompress([data], codec))


@settings(max_examples=200)
@given(st.sampled_from(list(PACKERS)), st.lists(st.binary(max_size=9), min_size=1, max_size=3), st.integers(1, 40))
def test_any_chunking_gives_the_same_bytes_in_bounded_pieces(monkeypatch, suffix, texts, size):
    monkeypatch.setattr(framed, "_OUTPUT_BYTES", 64)
    data = b"".join(PACKERS[suffix](text * 64) for text in texts)
    chunks = [data[at : at + size] for at in range(0, len(data), size)]
    pieces = list(decompress(chunks, codec_of(data, f"a.{suffix}")))
    assert b"".join(pieces) == b"".join(text * 64 for text in texts)
    assert max(map(len, pieces), default=0) <= 64


@pytest.mark.parametrize("codec", ["snappy", "lz4"])
def test_hadoops_blocks_are_read_whole_or_refused(spark, tmp_path, codec):
    """One row is so long that its block has several chunks."""
    df = spark.range(0, 60_000, 1, 1).selectExpr("id n", "repeat(md5(string(id)), if(id = 59990, 30000, 1)) text")
    df.write.csv(str(tmp_path / "in"), header=True, compression=codec)
    path = next(tmp_path.glob("in/part-*"))
    data = path.read_bytes()
    cut = write(tmp_path / f"cut.csv.{codec}", data[: len(data) * 3 // 4])
    for reader in ("auto", "spark"):
        assert sample_files(spark, path, 3, reader=reader).population == 60_000
        with pytest.raises(InputError, match=r"cut\.csv.*cut short"):
            sample_files(spark, cut, 3, reader=reader)


@pytest.mark.parametrize("suffix", ["zst", "deflate"])
@pytest.mark.long
def test_sparks_reader_refuses_a_cut_file_that_it_unpacks_itself(spark, tmp_path, suffix):
    data = PACKERS[suffix](TEXT * 200)
    is_named = not spark.version.startswith("3.")  # Spark 3.5 may not say which file it read
    with pytest.raises(InputError if is_named else SamplingError, match=r"cut\.csv" if is_named else None):
        sample_files(spark, write(tmp_path / f"cut.csv.{suffix}", data[:-9]), 3, reader="spark")


@pytest.mark.parametrize("head", [b"\x02\x21\x4c\x18", b"\xff\x06\0\0sNaPpY", b"\x82SNAPPY\0"])
@pytest.mark.parametrize("suffix", ["lz4", "snappy"])
def test_other_framings_are_refused_by_name(tmp_path, head, suffix):
    with pytest.raises(InputError, match="Unpack it"):
        read(write(tmp_path / f"a.csv.{suffix}", head + TEXT))
